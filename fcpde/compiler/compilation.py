"""The compiler's driver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.assemble import Assembler
from fcpde.compiler.assign_conditions import assign_conditions
from fcpde.compiler.check_jumps import check_jumps
from fcpde.compiler.check_rank import check_rank
from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.choose_discretisation import AUTO, choose_discretisation, has_aliasing_errors
from fcpde.compiler.classify import Group, Row, classify
from fcpde.compiler.expand import cancel_products, expand
from fcpde.compiler.find_varying_diffusion import find_varying_diffusion
from fcpde.compiler.inline_fluxes import inline_fluxes
from fcpde.compiler.read_conditions import WallRow, check_shorthands, read_conditions
from fcpde.compiler.rotational_form import rotational_form
from fcpde.compiler.space import Space
from fcpde.compiler.split import split
from fcpde.errors import ProblemError
from fcpde.language.domain import all_walls
from fcpde.language.expressions import components, has_fields, is_vector, quote
from fcpde.language.problem import Problem
from fcpde.plan.plan import Plan
from fcpde.plan.records import Discretisation


@dataclass(frozen=True)
class Compilation:
    """A Plan, and what is needed to compile further expressions against it.

    `groups` match `plan.solves`, and `sources` gives each field its place in `plan.components`.
    `jumping_fluxes` are the definitions of fields that are fluxes, if a diffusivity jumps. `heads` are what the
    multiplier of each solve holds besides the declared one, such as the dynamic pressure.
    """

    plan: Plan
    space: Space
    parameters: tuple[sp.Symbol, ...]
    groups: tuple[Group, ...]
    sources: dict[int, int]
    conditions: tuple[WallRow, ...]
    unused_parameters: tuple[str, ...]
    problem: Problem
    jumping_fluxes: Mapping[sp.Expr, sp.Expr]
    heads: tuple[sp.Expr, ...]

    @property
    def declared_values(self) -> dict[sp.Symbol, float]:
        return {symbol: self.problem.parameters[symbol] for symbol in self.parameters}

    def check_values(self, values: Mapping[sp.Symbol, float]) -> None:
        """Refuse parameter values with which the declaration does not hold."""
        check_shorthands(self.problem, self.conditions, self.space, values)
        conserved = {jump for group in self.groups if group.varying for jump in group.varying.jumps}
        check_jumps([jump for jump in self.space.jumps if jump not in conserved], self.space, values)
        for solve in self.plan.solves:
            for wall in all_walls(self.space.domain):
                check_rank(solve, wall, self.plan.axes, [values[symbol] for symbol in self.parameters])


def compile_problem(problem: Problem, asked: Discretisation = AUTO) -> Compilation:
    space, parameters = Space(problem.domain), tuple(sorted(problem.parameters, key=sp.default_sort_key))
    groups, fluxes = inline_fluxes(classify(_read_equations(problem, space), space), space)
    varying = {group.fields[0]: found for group in groups if (found := find_varying_diffusion(group, space))}
    discretisation = choose_discretisation(asked, groups, varying, space)
    conditions = read_conditions(problem, groups, fluxes, space)
    stepped, heads = groups, dict[tuple[int, ...], sp.Expr]()
    if discretisation is not None and discretisation.method == "galerkin":
        space.use_galerkin(over_integrates=any(map(has_aliasing_errors, groups)))
        groups = [replace(group, varying=varying.get(group.fields[0])) for group in groups]
        stepped, heads = _in_rotational_form(groups, conditions, space)
    constraints = Constraints(groups, space)
    splits = split(stepped, constraints, space)
    check_shorthands(problem, conditions, space, problem.parameters)
    parts = assign_conditions(splits, conditions, space)
    assembler = Assembler(parts, constraints, space, parameters)
    declared = {group.fields: group for group in groups}
    compilation = Compilation(
        plan=assembler.plan(discretisation),
        space=space,
        parameters=parameters,
        groups=tuple(declared[part.group.fields] for part, _ in parts),
        sources=assembler.sources,
        conditions=tuple(conditions),
        unused_parameters=_unused_parameters(problem, conditions),
        problem=problem,
        jumping_fluxes=fluxes if any(group.varying and group.varying.jumps for group in groups) else {},
        heads=tuple(heads.get(part.group.fields, sp.S.Zero) for part, _ in parts),
    )
    compilation.check_values(problem.parameters)
    return compilation


def _in_rotational_form(
    groups: list[Group], conditions: list[WallRow], space: Space
) -> tuple[list[Group], dict[tuple[int, ...], sp.Expr]]:
    """A multiplier that has a value on a wall must stay as it was declared."""
    on_walls = {field for row in conditions for field in row.fields}
    pairs = [
        (each, sp.S.Zero) if each.multiplier in on_walls else rotational_form(each, groups, space) for each in groups
    ]
    return [group for group, _ in pairs], {group.fields: head for group, head in pairs}


def _read_equations(problem: Problem, space: Space) -> list[Row]:
    rows = []
    for number, equation in enumerate(problem.equations, start=1):
        difference = equation.lhs - equation.rhs
        label = f"Equation {number}, {equation},"
        own = []
        for axis, component in zip("xyz", components(difference), strict=False):
            check_symbols(component, label, space, problem.parameters)
            if terms := cancel_products(expand(component, space), space):
                if not has_fields(component):
                    raise ProblemError(f"{label} says that {quote(component)} = 0, which holds no field. Correct it.")
                own.append(Row(f"Equation {number} ({axis} component)" if is_vector(difference) else label, terms))
        if not own:
            raise ProblemError(f"{label} always holds, so it says nothing. Remove or correct it.")
        rows += own
    return rows


def _unused_parameters(problem: Problem, conditions: list[WallRow]) -> tuple[str, ...]:
    expressions = [side for equation in problem.equations for side in (equation.lhs, equation.rhs)]
    expressions += [part for row in conditions for part in (row.data, *row.coefficients.values())]
    used = set().union(*(expression.free_symbols for expression in expressions))
    return tuple(symbol.name for symbol in problem.parameters if symbol not in used)
