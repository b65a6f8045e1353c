"""The compiler's driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.assemble import Assembler
from fcpde.compiler.assign_conditions import assign_conditions
from fcpde.compiler.check_jumps import check_jumps
from fcpde.compiler.classify import classify
from fcpde.compiler.common_factors import without_common_factors
from fcpde.compiler.find_closed_totals import find_closed_totals
from fcpde.compiler.find_couplings import find_couplings
from fcpde.compiler.find_crossings import Crossing, find_crossings
from fcpde.compiler.find_systems import find_systems, find_traced
from fcpde.compiler.find_varying_diffusion import find_varying_diffusion
from fcpde.compiler.flux_form import flux_form
from fcpde.compiler.given_divergence import with_potential_conditions
from fcpde.compiler.groups import Group
from fcpde.compiler.inline_fluxes import inline_fluxes
from fcpde.compiler.lagged_terms import as_declared, with_lagged_terms
from fcpde.compiler.marks import read_marks
from fcpde.compiler.mean_constraints import HeldMean, hold_means, values_of_unknowns
from fcpde.compiler.offset_multipliers import offset_multipliers
from fcpde.compiler.precondition_flows import precondition_flows
from fcpde.compiler.read_conditions import WallRow, check_shorthands, read_conditions, with_gauge_conditions
from fcpde.compiler.read_equations import read_equations
from fcpde.compiler.rotational_form import in_rotational_form
from fcpde.compiler.space import Space
from fcpde.compiler.split import split
from fcpde.compiler.steady_layers import in_layers, with_layers_lagged
from fcpde.compiler.upwind import upwind
from fcpde.compiler.wall_poles import regularise_poles, with_poles_implicit
from fcpde.compiler.weighted_multipliers import remove_multiplier_weights
from fcpde.language.expressions import Expression
from fcpde.language.problem import Problem
from fcpde.plan.formula import Leaf
from fcpde.plan.method import Feature, SpatialMethod
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling


@dataclass(frozen=True)
class Compilation:
    """A Plan, and what is needed to compile further expressions against it.

    `groups` match `plan.solves`, and `sources` gives each field its place in `plan.components`.
    `couplings` are those that the Plan could have. Only the marked ones have a reason yet.
    `substitutes` are read in place of some fields: unknowns that hold a mean, fluxes whose diffusivity jumps, and
    multipliers that are found without an offset.
    For each solve, `heads` has its group's head as it is stepped, and `crossings` the walls that it is carried through.
    """

    plan: Plan
    couplings: tuple[Coupling, ...]
    space: Space
    groups: tuple[Group, ...]
    sources: dict[int, int]
    conditions: tuple[WallRow, ...]
    problem: Problem
    substitutes: Mapping[sp.Expr, sp.Expr]
    held: tuple[HeldMean, ...]
    heads: tuple[sp.Expr, ...]
    crossings: tuple[tuple[Crossing, ...], ...]

    @property
    def declared_values(self) -> dict[sp.Symbol, float]:
        return {symbol: self.problem.parameters[symbol] for symbol in self.space.parameters}

    @property
    def declared_leaves(self) -> dict[Leaf, float]:
        return self.space.leaf_values(self.problem.parameters)

    @property
    def unused_parameters(self) -> tuple[str, ...]:
        problem = self.problem
        expressions = [side for equation in problem.equations for side in (equation.lhs, equation.rhs)]
        expressions += [part for row in self.conditions for part in (row.data, row.left(self.space))]
        expressions += [forcing.power for forcing in problem.domain.random_forcings.values()]
        used = set().union(*(expression.free_symbols for expression in expressions))
        # What a condition with dt holds has gone into an equation of its own.
        for group in self.groups:
            if group.fields[0] in self.space.reductions:
                used |= group.rows[0].terms.expression(self.space).free_symbols
        return tuple(symbol.name for symbol in problem.parameters if symbol not in used)

    def check_values(self, values: Mapping[sp.Symbol, float]) -> None:
        """Refuse parameter values with which the declaration does not hold."""
        check_shorthands(self.problem, self.conditions, self.space, values)
        conserved = {jump for group in self.groups if group.varying for jump in group.varying.jumps}
        check_jumps([jump for jump in self.space.jumps if jump not in conserved], self.space, values)
        for solve in self.plan.solves:
            self.plan.method.check_conditions(solve, self.plan.axes, self.space.leaf_values(values))


def compile_problem(
    problem: Problem,
    method: SpatialMethod,
    implicit: Sequence[Expression] = (),
    explicit: Sequence[Expression] = (),
    nonlinear: bool = False,
) -> Compilation:
    """`implicit` and `explicit` are as `Simulation` takes them. Equations without dt may be `nonlinear`."""
    space = Space(problem.domain, method, problem.parameters)
    equations = read_equations(problem, space)
    unknowns = equations.uniform_unknowns
    groups = classify(equations.rows, {space.jet(unknown).field for unknown in unknowns}, space)
    groups, held = hold_means(groups, equations.mean_constraints, unknowns, space)
    groups, fluxes = inline_fluxes(groups, space)
    conditions = read_conditions(equations.conditions, groups, fluxes, space)
    conditions = with_gauge_conditions(conditions, equations.operands, groups, space)

    # The equations and conditions as they are stepped may differ from those that are read back.
    imposed = without_common_factors(conditions, groups, space)
    groups, imposed = with_potential_conditions(groups, imposed, space)
    groups, imposed = remove_multiplier_weights(groups, imposed, held, space)
    varying = [find_varying_diffusion(group, space) for group in groups]
    stepped = groups
    multipliers: dict[sp.Expr, sp.Expr] = {}
    if method.is_weak:
        groups = [replace(group, varying=found) for group, found in zip(groups, varying, strict=True)]
        groups = [in_layers(group, equations.rows, space) for group in groups]
        stepped = regularise_poles(groups, conditions, space)
        stepped, over_integrates = in_rotational_form(stepped, imposed, space)
        space.take_bases_of_method(over_integrates)
        stepped, imposed, multipliers = offset_multipliers(stepped, imposed, space)
        stepped = [with_layers_lagged(group, space) for group in stepped]
    stepped, imposed = precondition_flows(stepped, imposed, space)

    marks = with_poles_implicit(read_marks(implicit, explicit, space), groups, space)
    splits = [with_lagged_terms(part, space) for part in split(stepped, marks, space)]
    if method.is_weak or not space.walled:
        splits = [flux_form(part, space) for part in splits]
    check_shorthands(problem, conditions, space, problem.parameters)
    splits = assign_conditions(splits, imposed, space)
    crossings = tuple(find_crossings(part, imposed, space) for part in splits)
    splits = [upwind(part, own, space) for part, own in zip(splits, crossings, strict=True)]

    assembler = Assembler(splits, space)
    plan = assembler.plan(held)
    sources = assembler.sources
    plan = replace(plan, systems=find_systems(splits, plan, assembler.lower, nonlinear))
    plan = replace(plan, traced=find_traced(splits, plan, assembler.lower))
    if method.is_weak and not held:
        closed = find_closed_totals(groups, conditions, space)
        plan = replace(plan, closed_totals=tuple(sources[field] for field in closed))
    couplings: tuple[Coupling, ...] = ()
    if implicit or method.takes(Feature.COUPLINGS):
        couplings = find_couplings(splits, plan.solves, marks, assembler.lower)

    declared = {group.fields: group for group in groups}
    substitutes = {**multipliers, **values_of_unknowns(held, groups, space)}
    if any(group.varying and group.varying.jumps for group in groups):
        substitutes = {**fluxes, **substitutes}
    compilation = Compilation(
        plan=plan,
        couplings=couplings,
        space=space,
        groups=tuple(as_declared(part.group, declared) for part in splits),
        sources=sources,
        conditions=tuple(conditions),
        problem=problem,
        substitutes=substitutes,
        held=tuple(held),
        heads=tuple(part.group.head for part in splits),
        crossings=crossings,
    )
    compilation.check_values(problem.parameters)
    return compilation
