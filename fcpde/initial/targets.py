"""Find where a value is stored when the user sets a field, which the compiler may have rewritten."""

from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.lower import Lowering
from fcpde.compiler.read_conditions import written_out
from fcpde.errors import ProblemError
from fcpde.language.expressions import components, quote
from fcpde.language.symbols import NormalDerivative
from fcpde.plan.records import Form, Term


@dataclass(frozen=True)
class Target:
    """What the user named is `factor` times the Plan's component `source`, plus the `lift` of a given divergence."""

    source: int
    factor: sp.Expr
    lift: sp.Expr = sp.S.Zero


def follower_forms(compilation: Compilation) -> dict[int, Form]:
    """Each evolved component that stands for a linear expression of others, with that expression."""
    space = compilation.space
    lower = Lowering(space)
    return {
        compilation.sources[space.jet(field).field]: tuple(
            Term(compilation.sources[jet.field], jet.orders, lower(coefficient))
            for jet, coefficient in expand_pointwise(expression, space).coefficients().items()
        )
        for field, expression in space.rewriting.followers.items()
    }


def targets_of(part: sp.Expr, compilation: Compilation, is_guess: bool = False) -> list[Target]:
    """For one real component. That is one target, or one for each wall that has its dt in a condition."""
    space = compilation.space
    rewriting = space.rewriting
    forcings = {scalar for field in space.domain.random_forcings for scalar in components(field)}
    evolved = {
        space.fields[field] for group in compilation.groups if group.evolved or is_guess for field in group.fields
    }
    on_walls = {
        field: value for field, value in rewriting.followers.items() if space.jet(field).field in space.reductions
    }
    operands = sp.Tuple(*(value for field, value in rewriting.followers.items() if field not in on_walls))
    settable = (evolved - forcings) | {field for field in space.fields if operands.has(field)}

    stored = rewriting(part)
    if part in space.lifts and space.lifts[part][0] in settable:
        rest, lift = space.lifts[part]
        return [Target(compilation.sources[space.jet(rest).field], sp.S.One, lift)]
    for field in (field for field in settable if stored.has(field) and not stored.has(NormalDerivative)):
        factor = sp.cancel(stored / field) if stored.is_Add else stored / field
        if not factor.has(*space.fields) and (factor == 1 or part != stored):
            return [Target(compilation.sources[space.jet(field).field], factor)]
    targets = []
    for field, value in on_walls.items():
        number = space.jet(field).field
        reduction = space.reductions[number]
        wall = space.domain.walls(space.coordinates[reduction.axis])[reduction.side or 0]
        if (factor := sp.cancel(rewriting(written_out(part, wall)) / value)) != 0 and space.is_constant(factor):
            targets.append(Target(compilation.sources[number], factor))
    if not targets:
        names = ", ".join(solve.name for solve in compilation.plan.evolution.solves)
        raise ProblemError(
            f"{quote(part)} cannot be set: only parameters, and fields with a dt in their equation, can "
            f"({names}). All else is computed from them."
        )
    return targets
