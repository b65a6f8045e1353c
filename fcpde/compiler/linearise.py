"""Differentiate each equation by each derivative of a field, for stability analysis."""

import functools
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.find_potentials import Potential, find_potentials
from fcpde.compiler.groups import Group, rows_by_field
from fcpde.compiler.lower import Lowering
from fcpde.compiler.space import Jet, along
from fcpde.compiler.upwind import gap_terms, is_flux
from fcpde.compiler.wall_poles import regularise_poles
from fcpde.errors import ProblemError
from fcpde.language.expressions import is_jet, quote
from fcpde.plan.formula import Formula, Leaf
from fcpde.plan.records import LINE, Form, Solve, Term

# The base state varies along the line alone. Input BASE_ORDERS * c + n is derivative n of its component c.
BASE_ORDERS = 17


@dataclass(frozen=True)
class Linearised:
    """For each component: the terms of its equation at the base state, and their first variation."""

    compilation: Compilation
    terms: tuple[tuple[Formula, ...], ...]
    variations: tuple[Form, ...]
    # D on each component, with the constraint used as it is in the variations.
    operators: tuple[Form, ...]
    potentials: tuple[Potential, ...]
    # Those whose implicit parts are measured at the base state.
    diffusivities: dict[Leaf, Formula]


def linearise(compilation: Compilation) -> Linearised:
    space = compilation.space
    sources = compilation.sources
    lower = Lowering(space, sources, lambda jet: lower.input(BASE_ORDERS * sources[jet.field] + jet.orders[LINE]))
    terms = []
    variations = []
    general_slopes: dict[int, dict[Jet, sp.Expr]] = {}
    symbol_of = functools.cache(lambda jet: sp.Dummy(real=True))
    for field, row in rows_by_field(regularise_poles(compilation.groups, compilation.conditions, space)).items():
        expression = apply_derivatives(row.terms.expression(space))
        symbols = {jet: symbol_of(jet) for jet in sorted(set(space.jets_in(expression)))}
        base = {symbol: space.expression(jet) for jet, symbol in symbols.items()}
        base |= {symbol: sp.S.Zero for jet, symbol in symbols.items() if any(jet.orders[:LINE])}
        plain = expression.xreplace({space.expression(jet): symbol for jet, symbol in symbols.items()})
        slopes: dict[Jet, sp.Expr] = {}
        by_jet = {jet: plain.diff(symbol) for jet, symbol in symbols.items()}
        general_slopes[field] = {jet: slope for jet, slope in by_jet.items() if slope != 0}
        for jet, slope in general_slopes[field].items():
            for new, sign in space.constrained(jet).items():
                slopes[new] = slopes.get(new, 0) + sign * slope.xreplace(base)
        for slope in slopes.values():
            if slope.has(sp.nan, sp.zoo, sp.DiracDelta, sp.Subs) or not all(map(is_jet, slope.atoms(sp.Derivative))):
                raise ProblemError(
                    f"{row.label} has no derivative at the base state, in {quote(slope)}. Smooth that term."
                )
        terms.append(tuple(lower(term.xreplace(base)) for term in sp.Add.make_args(plain)))
        variations.append(lower.form({jet: slope for jet, slope in slopes.items() if slope != 0}))
    operators = []
    for group, solve, crossings in zip(compilation.groups, compilation.plan.solves, compilation.crossings, strict=True):
        operators += [_operator_on(field, group, solve, lower) for field in group.fields]
        # What `upwind` adds. The base state is smooth, so it has no gap itself.
        for position, gap, factor in gap_terms(group, crossings, space, is_local=True):
            at_base = space.with_zeros(factor, lambda jet: any(jet.orders[:LINE]))
            if is_flux(group, gap):
                gap = gap.differentiated(along(LINE))
            if at_base != 0:
                variations[solve.components[position]] += lower.form({gap: at_base})
    potentials = find_potentials(compilation, general_slopes, lower)
    diffusivities = {leaf: lower(diffusivity) for leaf, diffusivity in space.unsteady_diffusivities().items()}
    return Linearised(compilation, tuple(terms), tuple(variations), tuple(operators), potentials, diffusivities)


def _operator_on(field: int, group: Group, solve: Solve, lower: Lowering) -> Form:
    operator = tuple(
        Term(lower.sources[jet.field], jet.orders, lower.combine("mul", [lower.number(sign), term.coefficient]))
        for term in solve.operator
        for jet, sign in lower.space.constrained(Jet(field, term.orders)).items()
    )
    if group.varying is None:
        return operator
    return operator + lower.form({jet: -factor for jet, factor in group.varying.terms.coefficients().items()})
