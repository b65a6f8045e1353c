"""Write a solenoidal vector without dt, whose viscosity or drag k varies, as a preconditioned iteration.

Let its equation be F(u) + grad p = 0, with A(k) u as the leading terms of F, and let D be A(1). One sweep solves

    D w + grad p = -F(u),        D u + grad q = D u + A(1 / k) w,

with the old u on the right. The *correction* w has the wall conditions of u without their data. It vanishes at the
solution, and then p is the declared multiplier. With B the inverse of D, that preconditions F by B A(1 / k) B, which is
exact where k is uniform, whatever its size. The system's GMRES, or Newton's method, does the rest.

The viscous terms are formed as the divergence of a stress, however they were written. k may depend on the coordinates,
the time and other fields, but not on u. It may not vanish, and a viscosity may not jump.
"""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fcpde.compiler.diffusivity import coefficient_of
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.groups import Group, Row
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.space import Jet, Space, along
from fcpde.language.expressions import has_fields
from fcpde.plan.records import LINE

Rows = list[Polynomial]


def precondition_flows(
    groups: Sequence[Group], conditions: Sequence[WallRow], space: Space
) -> tuple[list[Group], list[WallRow]]:
    new_groups = []
    new_conditions = list(conditions)
    for index, group in enumerate(groups):
        if not needs_preconditioner(group, space):
            new_groups.append(group)
            continue
        correction, flow = _sweep(group, space)
        new_groups += [correction, flow]
        later = {field for other in groups[index + 1 :] for field in other.fields}
        new_conditions = [new for row in new_conditions for new in _shared(row, correction, flow, later, space)]
    return new_groups, new_conditions


def needs_preconditioner(group: Group, space: Space) -> bool:
    if group.evolved or group.multiplier is None or len(group.fields) < 2:
        return False
    k = _leading_coefficient(group, 0, space)
    return not space.is_constant(k) and not any(jet.field in group.fields for jet in space.jets_in(k))


def _is_viscous(group: Group, space: Space) -> bool:
    return any(jet.field in group.fields and sum(jet.orders) > 1 for jet in group.rows[0].terms.jets(space))


def _leading_coefficient(group: Group, position: int, space: Space) -> sp.Expr:
    """The viscosity, or without one the drag on a component."""
    if _is_viscous(group, space):
        return coefficient_of(Jet(group.fields[0], along(LINE, 2)), group.rows[0].terms, space)
    return coefficient_of(Jet(group.fields[position]), group.rows[position].terms, space)


def _sweep(group: Group, space: Space) -> tuple[Group, Group]:
    u = group.fields
    w = tuple(space.jet(space.auxiliary("correction", space.fields[field])).field for field in u)
    q = space.jet(space.add_field(f"the multiplier of correction({space.name(*u)})")).field
    space.solenoidal.append(w)
    k = [sp.factor_terms(_leading_coefficient(group, position, space)) for position in range(len(u))]
    residual = [row.terms for row in group.rows]
    if _is_viscous(group, space):
        # Each of the two forms is tried, and the one that leaves less is the one that was meant.
        rests = {full: _less_stress(group, k[0], full, space) for full in (True, False)}
        is_full = min(rests, key=lambda full: sum(len(rest.terms) for rest in rests[full]))
        residual = list(map(Polynomial.__add__, rests[is_full], _stress_divergence(u, k[0], is_full, space)))
        laplacian = Polynomial.total(Polynomial.of_jets(Jet(u[0], along(axis, 2))) for axis in space.directions)
        # A drag in F holds back a uniform flow. D and A(1 / k) must then do so too.
        screening = sp.Rational(repr(space.axes[LINE].line.length)) ** -2 if group.is_screened else sp.S.Zero
        operator = laplacian - _times(screening, Jet(u[0]))
        viscous = _stress_divergence(w, 1 / k[0], is_full, space)
        step = [terms - _times(screening / k[0], Jet(field)) for terms, field in zip(viscous, w, strict=True)]
    else:
        operator = Polynomial.of_jets(Jet(u[0]))
        step = [_times(1 / drag, Jet(field)) for drag, field in zip(k, w, strict=True)]

    def solve_for(fields: tuple[int, ...], lagged: Rows) -> Group:
        rows = (Row(row.label, operator.with_jet(field=field)) for row, field in zip(group.rows, fields, strict=True))
        return replace(group, fields=fields, rows=tuple(rows), lagged=tuple(lagged), coupled=False, is_screened=False)

    correction = solve_for(w, [terms.scaled(-1) for terms in residual])
    flow = solve_for(u, [operator.with_jet(field=field) + terms for field, terms in zip(u, step, strict=True)])
    return replace(correction, is_correction=True), replace(flow, multiplier=q)


def _times(factor: sp.Expr, jet: Jet) -> Polynomial:
    """The factor is kept whole."""
    whole = Polynomial.of(Monomial(opaque=factor)) if has_fields(factor) else Polynomial.of_factor(factor)
    return Polynomial.of_jets(jet) * whole


def _stress_divergence(v: tuple[int, ...], k: sp.Expr, is_full: bool, space: Space) -> Rows:
    """d_j (k d_j v_i), and if it `is_full` d_j (k d_i v_j) too, with the outer derivative left for after the grid."""
    rows = []
    for i, own_axis in enumerate(space.directions):
        terms = Polynomial()
        for j, axis in enumerate(space.directions):
            stress = _times(k, Jet(v[i], along(axis)))
            if is_full:
                stress += _times(k, Jet(v[j], along(own_axis)))
            terms += Polynomial((monomial._replace(outer=along(axis)), weight) for monomial, weight in stress)
        rows.append(terms)
    return rows


def _less_stress(group: Group, k: sp.Expr, is_full: bool, space: Space) -> Rows:
    rests = []
    for row, stress in zip(group.rows, _stress_divergence(group.fields, k, is_full, space), strict=True):
        own = row.terms.where(lambda monomial: _linear_jet(monomial, group, space) is not None)
        difference = expand_pointwise((own - stress).expression(space), space).constrained(space)
        by_jet: dict[Jet | None, Polynomial] = {}
        for monomial, weight in difference:
            jet = _linear_jet(monomial, group, space)
            by_jet[jet] = by_jet.get(jet, Polynomial()) + Polynomial.of(monomial, weight)
        left = [terms for terms in by_jet.values() if sp.expand(terms.expression(space)) != 0]
        rests.append(Polynomial.total([row.terms - own, *left]))
    return rests


def _linear_jet(monomial: Monomial, group: Group, space: Space) -> Jet | None:
    """The derivative of the vector that a term is a multiple of."""
    own = [jet for jet in monomial.all_jets(space) if jet.field in group.fields]
    return own[0] if len(own) == 1 and own[0] in monomial.jets else None


def _shared(row: WallRow, correction: Group, flow: Group, later: set[int], space: Space) -> list[WallRow]:
    """A condition on the flow or its multiplier, and its like without data for the other solve.

    One that holds a field that is found `later` is for that field.
    """
    assert correction.multiplier is not None
    assert flow.multiplier is not None
    partners = dict(zip(flow.fields, correction.fields, strict=True)) | {correction.multiplier: flow.multiplier}
    if not row.fields(space) & partners.keys() or row.fields(space) & later:
        return [row]
    own = {jet: factor for jet, factor in row.coefficients.items() if jet.field in partners}
    in_others = [jet for jet in row.other.jets(space) if jet.field in partners]
    if in_others:
        # The correction vanishes in the end, so any condition on the same component will do.
        axis = space.axis_of(row.wall)
        jet = max([*own, *in_others], key=lambda jet: (jet.orders[axis], jet.field != flow.fields[-1]))
        own = {Jet(jet.field): sp.S.One}
    coefficients = {jet._replace(field=partners[jet.field]): factor for jet, factor in own.items()}
    return [row, WallRow(row.wall, row.text, coefficients, sp.S.Zero)]
