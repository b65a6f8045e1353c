"""Differentiate each equation by each derivative of a field, for stability analysis."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.find_potentials import Potential, find_potentials
from fcpde.compiler.lower import Lowering
from fcpde.compiler.space import Jet, along, is_jet
from fcpde.compiler.upwind import gap_terms, is_flux
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.plan.formula import Formula, Leaf
from fcpde.plan.records import LINE, Form, Term

# The base state varies along the line alone. Input BASE_ORDERS * c + n is derivative n of its component c.
BASE_ORDERS = 17


@dataclass(frozen=True)
class Linearised:
    """For each component: the terms of its equation at the base state, and their first variation."""

    terms: tuple[tuple[Formula, ...], ...]
    variations: tuple[Form, ...]
    # D on each component, with the constraint used as it is in the variations.
    operators: tuple[Form, ...]
    potentials: tuple[Potential, ...]
    # Those whose implicit parts are measured at the base state.
    diffusivities: dict[Leaf, Formula]


def linearise(compilation: Compilation) -> Linearised:
    space, sources = compilation.space, compilation.sources
    constraints = Constraints(compilation.groups, space)
    lower = Lowering(
        space,
        compilation.parameters,
        lambda jet: lower.node("input", value=BASE_ORDERS * sources[jet.field] + jet.orders[LINE]),
    )
    terms, variations = [], []
    general_slopes: dict[int, dict[Jet, sp.Expr]] = {}
    symbol_of = functools.cache(lambda jet: sp.Dummy(real=True))
    for field, row in (pair for group in compilation.groups for pair in zip(group.fields, group.rows, strict=True)):
        expression = apply_derivatives(row.terms.expression(space))
        symbols = {jet: symbol_of(jet) for jet in sorted(set(space.jets_in(expression)))}
        base = {
            symbol: sp.S.Zero if any(jet.orders[:LINE]) else space.expression(jet) for jet, symbol in symbols.items()
        }
        plain = expression.xreplace({space.expression(jet): symbol for jet, symbol in symbols.items()})
        slopes: dict[Jet, sp.Expr] = {}
        general_slopes[field] = {jet: slope for jet, symbol in symbols.items() if (slope := plain.diff(symbol)) != 0}
        for jet, slope in general_slopes[field].items():
            for new, sign in constraints.replacement(jet).items():
                slopes[new] = slopes.get(new, 0) + sign * slope.xreplace(base)
        for slope in slopes.values():
            if slope.has(sp.nan, sp.zoo, sp.DiracDelta, sp.Subs) or not all(map(is_jet, slope.atoms(sp.Derivative))):
                raise ProblemError(
                    f"{row.label} has no derivative at the base state, in {quote(slope)}. Smooth that term."
                )
        terms.append(tuple(lower(term.xreplace(base)) for term in sp.Add.make_args(plain)))
        variations.append(tuple(Term(sources[jet.field], jet.orders, lower(s)) for jet, s in slopes.items() if s != 0))
    for component, term in _upwinding(compilation, constraints, lower):
        variations[component] += (term,)
    fields = list(sources)
    operators = tuple(
        tuple(
            Term(sources[jet.field], jet.orders, lower.combine("mul", [lower.number(sign), term.coefficient]))
            for term in solve.operator
            for jet, sign in constraints.replacement(Jet(fields[component], term.orders)).items()
        )
        + tuple(
            Term(component, jet.orders, lower(-coefficient))
            for jet, coefficient in (group.varying.terms.coefficients().items() if group.varying else ())
        )
        for group, solve in zip(compilation.groups, compilation.plan.solves, strict=True)
        for component in solve.components
    )
    potentials = find_potentials(compilation, general_slopes, lower)
    diffusivities = {leaf: lower(each) for leaf, each in space.unsteady_diffusivities().items()}
    return Linearised(tuple(terms), tuple(variations), operators, potentials, diffusivities)


def _upwinding(compilation: Compilation, constraints: Constraints, lower: Lowering) -> Iterator[tuple[int, Term]]:
    """What `upwind` adds to each component's equation. The base state is smooth, so it has no gap itself."""
    space, sources = compilation.space, compilation.sources
    for group, crossings in zip(compilation.groups, compilation.crossings, strict=True):
        for position, gap, factor in gap_terms(group, crossings, constraints, space, is_local=True):
            along_walls = [jet for jet in space.jets_in(factor) if any(jet.orders[:LINE])]
            at_base = factor.xreplace({space.expression(jet): sp.S.Zero for jet in along_walls})
            jet = gap.differentiated(along(LINE)) if is_flux(group, gap) else gap
            if at_base != 0:
                yield sources[group.fields[position]], Term(sources[jet.field], jet.orders, lower(at_base), jet.gap)
