"""The compiler's driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.assemble import Assembler
from fcpde.compiler.assign_conditions import assign_conditions
from fcpde.compiler.check_jumps import check_jumps
from fcpde.compiler.check_rank import check_rank
from fcpde.compiler.choose_discretisation import (
    GALERKIN,
    check_collocation_can_solve,
    choose_discretisation,
    has_aliasing_errors,
)
from fcpde.compiler.classify import classify
from fcpde.compiler.find_closed_totals import find_closed_totals
from fcpde.compiler.find_couplings import find_couplings
from fcpde.compiler.find_crossings import Crossing, find_crossings
from fcpde.compiler.find_systems import find_systems, find_traced
from fcpde.compiler.find_varying_diffusion import find_varying_diffusion
from fcpde.compiler.flux_form import flux_form
from fcpde.compiler.groups import Group
from fcpde.compiler.inline_fluxes import inline_fluxes
from fcpde.compiler.lower import Lowering
from fcpde.compiler.marks import read_marks
from fcpde.compiler.mean_constraints import HeldMean, hold_means, values_of_unknowns
from fcpde.compiler.offset_multipliers import offset_multipliers
from fcpde.compiler.read_conditions import WallRow, check_shorthands, read_conditions, with_gauge_conditions
from fcpde.compiler.read_equations import read_equations
from fcpde.compiler.rewriting import Rewriting
from fcpde.compiler.rotational_form import in_rotational_form
from fcpde.compiler.space import Space
from fcpde.compiler.split import split
from fcpde.compiler.upwind import upwind
from fcpde.language.domain import all_walls
from fcpde.language.expressions import Expression
from fcpde.language.problem import Problem
from fcpde.plan.formula import Leaf
from fcpde.plan.local_conditions import local_conditions
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Discretisation


@dataclass(frozen=True)
class Compilation:
    """A Plan, and what is needed to compile further expressions against it.

    `groups` match `plan.solves`, and `sources` gives each field its place in `plan.components`.
    `couplings` are those that the Plan could have. Only the marked ones have a reason yet.
    `substitutes` are read in place of some fields: unknowns that hold a mean, fluxes whose diffusivity jumps, and
    multipliers that are found without an offset.
    `heads` are what the multiplier of each solve holds besides the declared one, such as the dynamic pressure.
    `crossings` are the walls that the components of each solve are carried through.
    """

    plan: Plan
    couplings: tuple[Coupling, ...]
    space: Space
    parameters: tuple[sp.Symbol, ...]
    groups: tuple[Group, ...]
    sources: dict[int, int]
    conditions: tuple[WallRow, ...]
    problem: Problem
    rewriting: Rewriting
    substitutes: Mapping[sp.Expr, sp.Expr]
    held: tuple[HeldMean, ...]
    heads: tuple[sp.Expr, ...]
    crossings: tuple[tuple[Crossing, ...], ...]

    @property
    def declared_values(self) -> dict[sp.Symbol, float]:
        return {symbol: self.problem.parameters[symbol] for symbol in self.parameters}

    @property
    def declared_leaves(self) -> dict[Leaf, float]:
        """The same, as the Plan's formulas read them."""
        return {("parameter", index): value for index, value in enumerate(self.declared_values.values())}

    @property
    def unused_parameters(self) -> tuple[str, ...]:
        problem = self.problem
        expressions = [side for equation in problem.equations for side in (equation.lhs, equation.rhs)]
        expressions += [part for row in self.conditions for part in (row.data, row.left(self.space))]
        expressions += [forcing.power for forcing in problem.domain.random_forcings.values()]
        used = set().union(*(expression.free_symbols for expression in expressions))
        # What a condition with dt holds has gone into an equation of its own.
        for group in (group for group in self.groups if group.fields[0] in self.space.reductions):
            used |= group.rows[0].terms.expression(self.space).free_symbols
        return tuple(symbol.name for symbol in problem.parameters if symbol not in used)

    def check_values(self, values: Mapping[sp.Symbol, float]) -> None:
        """Refuse parameter values with which the declaration does not hold."""
        check_shorthands(self.problem, self.conditions, self.rewriting, self.space, values)
        conserved = {jump for group in self.groups if group.varying for jump in group.varying.jumps}
        check_jumps([jump for jump in self.space.jumps if jump not in conserved], self.space, values)
        numbers = [values[symbol] for symbol in self.parameters]
        for solve in self.plan.solves:
            if self.plan.has_corners:
                local_conditions(solve, {("parameter", index): value for index, value in enumerate(numbers)})
                continue
            for wall in all_walls(self.space.domain):
                check_rank(solve, wall, self.plan.axes, numbers)


def compile_problem(
    problem: Problem,
    asked: Discretisation = GALERKIN,
    implicit: Sequence[Expression] = (),
    explicit: Sequence[Expression] = (),
    nonlinear: bool = False,
) -> Compilation:
    """`implicit` and `explicit` are as `Simulation` takes them. Equations without dt may be `nonlinear`."""
    space, parameters = Space(problem.domain), tuple(sorted(problem.parameters, key=sp.default_sort_key))
    equations = read_equations(problem, space)
    rewriting, unknowns = equations.rewriting, equations.uniform_unknowns
    groups = classify(equations.rows, {space.jet(each).field for each in unknowns}, space)
    groups, held = hold_means(groups, equations.mean_constraints, unknowns, space)
    groups, fluxes = inline_fluxes(groups, space)
    varying = {group.fields[0]: found for group in groups if (found := find_varying_diffusion(group, space))}
    discretisation = choose_discretisation(asked, space)
    conditions = read_conditions(equations.conditions, groups, fluxes, rewriting, space)
    conditions = with_gauge_conditions(conditions, equations.operands, groups, rewriting, space)
    stepped, imposed = groups, conditions
    heads: dict[tuple[int, ...], sp.Expr] = {}
    multipliers: dict[sp.Expr, sp.Expr] = {}
    if discretisation is not None and discretisation.method == "galerkin":
        groups = [replace(group, varying=varying.get(group.fields[0])) for group in groups]
        stepped, heads, is_advective = in_rotational_form(groups, conditions, space)
        space.use_galerkin(over_integrates=is_advective or any(map(has_aliasing_errors, groups)))
        stepped, imposed, multipliers = offset_multipliers(stepped, conditions, space)
    constraints = Constraints(groups, space)
    if implicit:
        space.refuse_with_corners("`implicit` was given", "Leave it out: diffusion is implicit in any box.")
    marks = read_marks(implicit, explicit, problem, rewriting, constraints, space)
    splits = split(stepped, constraints, marks, space)
    if space.is_galerkin or not space.walled:
        splits = [flux_form(part, space) for part in splits]
    check_shorthands(problem, conditions, rewriting, space, problem.parameters)
    parts = assign_conditions(splits, imposed, space)
    crossings = tuple(find_crossings(part, rows, imposed, constraints, space) for part, rows in parts)
    parts = [(upwind(part, own, constraints, space), rows) for (part, rows), own in zip(parts, crossings, strict=True)]

    assembler, splits = Assembler(parts, constraints, space, parameters), [part for part, _ in parts]
    plan, sources, lower = assembler.plan(discretisation, held), assembler.sources, Lowering(space, parameters)
    plan = replace(plan, systems=find_systems(splits, plan, sources, space, lower, nonlinear))
    plan = replace(plan, traced=find_traced(splits, plan, sources, space, lower))
    if space.is_galerkin and not held:
        closed = find_closed_totals(groups, conditions, constraints, space)
        plan = replace(plan, closed_totals=tuple(sources[field] for field in closed))
    check_collocation_can_solve(plan, any(part.partner is not None for part in splits))
    declared = {group.fields: group for group in groups}
    jumping = fluxes if any(group.varying and group.varying.jumps for group in groups) else {}
    compilation = Compilation(
        plan=plan,
        couplings=() if space.has_corners else find_couplings(splits, plan.solves, sources, marks, space, lower),
        space=space,
        parameters=parameters,
        groups=tuple(declared[part.group.fields] for part in splits),
        sources=sources,
        conditions=tuple(conditions),
        problem=problem,
        rewriting=rewriting,
        substitutes={**jumping, **multipliers, **values_of_unknowns(held, groups, space)},
        held=tuple(held),
        heads=tuple(heads.get(part.group.fields, sp.S.Zero) for part in splits),
        crossings=crossings,
    )
    compilation.check_values(problem.parameters)
    return compilation
