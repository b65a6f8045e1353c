"""The first passes, from the declared equations to real ones of first order in time and second across the walls."""

from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.compiler.eliminate_fluxes import eliminate_fluxes
from fcpde.compiler.expand import multiplied_out
from fcpde.compiler.find_dropped_jumps import find_dropped_jumps
from fcpde.compiler.first_derivatives import raise_order_across
from fcpde.compiler.fourth_derivatives import lower_order_across
from fcpde.compiler.given_divergence import lift_divergences
from fcpde.compiler.groups import Row
from fcpde.compiler.higher_rates import lower_order_in_time
from fcpde.compiler.mass_operators import Operand, evolve_operands, solve_for_rates
from fcpde.compiler.means import find_mean_constraints, with_mean_fields
from fcpde.compiler.read_conditions import Declared, declared_conditions
from fcpde.compiler.rewriting import Zero, rate_nodes
from fcpde.compiler.space import Space
from fcpde.compiler.wall_rates import evolve_wall_values
from fcpde.compiler.walled_laplacians import lower_order_with_corners
from fcpde.compiler.weighted_constraints import remove_weights
from fcpde.errors import ProblemError
from fcpde.language.equation import scalar_sides
from fcpde.language.expressions import components, has_fields, quote
from fcpde.language.problem import Problem
from fcpde.language.symbols import t


@dataclass(frozen=True)
class Equations:
    """`mean_constraints` are enforced by the `uniform_unknowns`, which have no row."""

    rows: list[Row]
    conditions: list[Declared]
    operands: list[Operand]
    mean_constraints: list[Zero]
    uniform_unknowns: list[sp.Expr]


def read_equations(problem: Problem, space: Space) -> Equations:
    equations = _real_equations(problem, space)
    space.jumps += [jump for equation in equations for jump in find_dropped_jumps(equation.expression, space)]
    equations += _random_forcings(equations, space)
    equations = lower_order_in_time(lift_divergences(remove_weights(equations, space), space), space)
    conditions, further = evolve_wall_values(declared_conditions(problem, space), space)
    equations, constraints, unknowns = find_mean_constraints(equations + further, space)

    means: dict[sp.Expr, sp.Expr] = {}
    equations = [Zero(label, with_mean_fields(expression, means, space)) for label, expression in equations]
    conditions = [row._replace(expression=with_mean_fields(row.expression, means, space)) for row in conditions]
    equations += [Zero(f"{quote(mean)},", space.rewriting(field - mean.args[0])) for mean, field in means.items()]
    rows = [Row(label, multiplied_out(expression, space)) for label, expression in equations]
    rows = [row for row in rows if row.terms]
    rows, operands = evolve_operands(rows, space)
    rows, conditions = eliminate_fluxes(solve_for_rates(rows, space), conditions, space)
    rows, conditions = raise_order_across(rows, conditions, space)
    lower_order = lower_order_with_corners if len(space.walled_axes) > 1 else lower_order_across
    rows = lower_order(rows, operands, space)
    return Equations(rows, conditions, operands, constraints, unknowns)


def _real_equations(problem: Problem, space: Space) -> list[Zero]:
    equations = []
    for number, equation in enumerate(problem.equations, start=1):
        differences = {axes: lhs - rhs for axes, (lhs, rhs) in scalar_sides(equation).items()}
        label = f"Equation {number}, {equation},"
        own = []
        _check_symmetry(differences, label)
        for axes, component in differences.items():
            parts = complex_parts(component, space)
            is_complex = has_complex_fields(component) and parts[1] != 0
            rates = rate_nodes(component)
            if is_complex and rates and not any(map(has_complex_fields, rates)):
                raise ProblemError(
                    f"{rates[0].expr.name} is real, but {label[0].lower()}{label[1:]} gives it a "
                    "complex rate. Take the re of the terms, or declare complex=True."
                )
            name = f"Equation {number} ({axes} component)" if axes else label
            for kind, part in zip(("real", "imaginary"), parts, strict=True):
                # The check refuses an I that nothing cancels.
                checked = part if is_complex or parts[1] == 0 else component
                check_symbols(checked, label, space)
                if part != 0 and multiplied_out(part, space):
                    if not has_fields(part):
                        raise ProblemError(f"{label} says that {quote(part)} = 0, which holds no field. Correct it.")
                    part_name = f"The {kind} part of e{name[1:]}" if is_complex else name
                    own.append(Zero(part_name, part))
        if not own:
            raise ProblemError(f"{label} always holds, so it says nothing. Remove or correct it.")
        equations += own
    return equations


def _check_symmetry(differences: dict[str, sp.Expr], label: str) -> None:
    """Two mirror images that differ may not give the rate of one component."""
    for axes, component in differences.items():
        mirror = differences.get(axes[::-1], component)
        rates = set(rate_nodes(component))
        if len(rates) == 1 and rates == set(rate_nodes(mirror)) and mirror != component:
            raise ProblemError(
                f"{label} is for a symmetric tensor, but its {axes} and {axes[::-1]} components differ by "
                f"{quote(component - mirror)}. Write (M + M.T) / 2 for a term M that is not symmetric, or declare the "
                "tensor without symmetric=True."
            )


def _random_forcings(equations: list[Zero], space: Space) -> list[Zero]:
    """Each is a field that stays as it is during a step."""
    used = [f for f in space.domain.random_forcings if any(zero.expression.has(*components(f)) for zero in equations)]
    return [Zero(f"The random forcing {part.name},", part.diff(t)) for field in used for part in components(field)]
