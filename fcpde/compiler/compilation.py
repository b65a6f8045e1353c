"""The compiler's driver."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.assemble import Assembler
from fcpde.compiler.assign_conditions import assign_conditions
from fcpde.compiler.check_jumps import check_jumps
from fcpde.compiler.check_rank import check_rank
from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.classify import Group, Row, classify
from fcpde.compiler.expand import cancel_products, expand
from fcpde.compiler.read_conditions import WallRow, check_shorthands, read_conditions
from fcpde.compiler.space import Space
from fcpde.compiler.split import split
from fcpde.errors import ProblemError
from fcpde.language.domain import all_walls
from fcpde.language.expressions import components, has_fields, is_vector, quote
from fcpde.language.problem import Problem
from fcpde.plan.plan import Plan


@dataclass(frozen=True)
class Compilation:
    """A Plan, and what is needed to compile further expressions against it.

    `groups` match `plan.solves`, and `sources` gives each field its place in `plan.components`.
    """

    plan: Plan
    space: Space
    parameters: tuple[sp.Symbol, ...]
    groups: tuple[Group, ...]
    sources: dict[int, int]
    conditions: tuple[WallRow, ...]
    unused_parameters: tuple[str, ...]
    problem: Problem

    @property
    def declared_values(self) -> dict[sp.Symbol, float]:
        return {symbol: self.problem.parameters[symbol] for symbol in self.parameters}

    def check_values(self, values: Mapping[sp.Symbol, float]) -> None:
        """Refuse parameter values with which the declaration does not hold."""
        check_shorthands(self.problem, self.conditions, self.space, values)
        check_jumps(self.space.jumps, self.space, values)
        for solve in self.plan.solves:
            for wall in all_walls(self.space.domain):
                check_rank(solve, wall, self.plan.axes, [values[symbol] for symbol in self.parameters])


def compile_problem(problem: Problem) -> Compilation:
    space, parameters = Space(problem.domain), tuple(sorted(problem.parameters, key=sp.default_sort_key))
    groups = classify(_read_equations(problem, space), space)
    constraints = Constraints(groups, space)
    splits = split(groups, constraints, space)
    conditions = read_conditions(problem, groups, space)
    check_shorthands(problem, conditions, space, problem.parameters)
    parts = assign_conditions(splits, conditions, space)
    assembler = Assembler(parts, constraints, space, parameters)
    plan = assembler.plan()
    ordered = tuple(part.group for part, _ in parts)
    unused = _unused_parameters(problem, conditions)
    compilation = Compilation(plan, space, parameters, ordered, assembler.sources, tuple(conditions), unused, problem)
    compilation.check_values(problem.parameters)
    return compilation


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
