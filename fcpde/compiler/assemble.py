"""Write the split equations and their conditions as the records of a Plan."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.find_forms import build_sweep
from fcpde.compiler.groups import quote_terms
from fcpde.compiler.lower import Lowering
from fcpde.compiler.mean_constraints import HeldMean
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import WallRow, at_wall
from fcpde.compiler.space import NO_DERIVATIVE, Jet, Space, along
from fcpde.compiler.split import Split
from fcpde.plan import records
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE


class Assembler:
    def __init__(self, parts: list[Split], space: Space) -> None:
        self._parts = parts
        self._space = space
        fields = [field for part in parts for field in part.group.fields]
        self.sources = {field: index for index, field in enumerate(fields)}
        self.lower = Lowering(space, self.sources)

    def plan(self, held: Sequence[HeldMean]) -> Plan:
        deferred = [
            self._deferred(row.stands_for, solve, condition)
            for solve, part in enumerate(self._parts)
            for condition, row in enumerate(part.conditions)
            if row.stands_for is not None
        ]
        return Plan(
            self._space.axes,
            tuple(map(self._space.name, self.sources)),
            tuple(parameter.name for parameter in self._space.parameters),
            self._phase([part for part in self._parts if part.group.evolved]),
            tuple(self._phase([part]) for part in self._parts if not part.group.evolved),
            self._space.method,
            deferred=tuple(deferred),
            mean_constraints=tuple(map(self._mean_constraint, held)),
        )

    def _deferred(self, row: WallRow, solve: int, condition: int) -> records.Deferred:
        jets = row.other.jets(self._space)
        traces = (self._form(row.coefficients), *(self._form({jet: sp.S.One}) for jet in jets))
        lower = Lowering(self._space, jet=lambda jet: lower.input(1 + jets.index(jet)))
        residual = lower.combine("add", [lower.input(0), lower(row.other.expression(self._space))])
        text = f"{row.text} on {row.wall}"
        return records.Deferred(solve, condition, row.wall.side, traces, residual, self.lower(row.data), text)

    def _mean_constraint(self, held: HeldMean) -> records.MeanConstraint:
        shape = self._form({Jet(field): factor for field, factor in held.shape.items()})
        return records.MeanConstraint(self._form(held.coefficients), self.lower(held.value), shape, held.label)

    def _phase(self, parts: list[Split]) -> records.Phase:
        products: list[Polynomial] = []
        solves = tuple(self._solve(part, products) for part in parts)
        return records.Phase(build_sweep(products, self.sources, self._space), solves)

    def _solve(self, part: Split, products: list[Polynomial]) -> records.Solve:
        group = part.group
        space = self._space
        operator = part.operator.coefficients()
        solve = records.Solve(
            name=space.name(*group.fields),
            components=tuple(self.sources[field] for field in group.fields),
            rights=tuple(self._right(right, products) for right in part.rights),
            operator=self._form(operator),
            evolved=group.evolved,
            layered_axes=part.layered_axes,
            varying_diffusivities=tuple(map(self.lower, part.varying_diffusivities)),
            diffusion_text=quote_terms(part.operator.scaled(-1), space),
            conditions=tuple(self._condition(row, part) for row in part.conditions),
            reduction=space.reductions.get(group.fields[0]),
            is_correction=group.is_correction,
            is_forcing=space.is_forcing(group.fields[0]),
            takes_series_slope=group.evolved and part.partner is None and self._is_curvature_read(group.fields[0]),
        )
        across = operator.get(Jet(group.fields[0], along(LINE, 2)))
        if across is not None and LINE in part.layered_axes and part.diffuses_only_by_operator:
            solve = replace(solve, diffusivity=self.lower(-across))
        if group.multiplier is not None:
            solve = replace(solve, multiplier=space.name(group.multiplier), directions=space.directions)
        if group.varying is not None:
            h = None if group.varying.h is None else self.lower(group.varying.h)
            w, k = map(self.lower, (group.varying.w, group.varying.k))
            solve = replace(solve, varying=records.VaryingDiffusion(w, k, h))
            if not group.evolved:
                solve = replace(solve, diffusion_text=quote_terms(group.varying.terms, space))
        c = group.multiplier_scale
        if not space.is_constant(c):
            slope = expand_pointwise(space.held_derivative(c, along(LINE)), space).expression(space)
            solve = replace(solve, weight=records.MultiplierWeight(self.lower(c), self.lower(slope / c)))
        return solve

    def _is_curvature_read(self, field: int) -> bool:
        jets = {jet for part in self._parts for right in part.rights for jet in right.jets(self._space)}
        jets = {jet for jet in jets if not jet.gap}
        return any(jet.field == field and jet.orders[axis] > 1 for jet in jets for axis in self._space.walled_axes)

    def _form(self, coefficients: dict[Jet, sp.Expr]) -> records.Form:
        return self.lower.form({jet: coefficients[jet] for jet in sorted(coefficients)})

    def _right(self, right: Polynomial, products: list[Polynomial]) -> records.Right:
        rest = right.products(self._space)
        terms = []
        for outer in sorted({monomial.outer for monomial in rest.terms}):
            product = Polynomial((m._replace(outer=NO_DERIVATIVE), weight) for m, weight in rest if m.outer == outer)
            index, scale = _find_or_add(product, products)
            terms.append(records.Term(index, outer, self.lower.number(scale)))
        return records.Right(self._form(right.linear(self._space).coefficients()), tuple(terms))

    def _condition(self, row: WallRow, part: Split) -> records.Condition:
        text = f"on {row.wall}: {row.text}"
        side = row.wall.side
        axis = self._space.axis_of(row.wall)
        if part.group.multiplier in row.fields(self._space):
            (coefficient,) = row.coefficients.values()
            data = row.data * at_wall(part.group.multiplier_scale, row.wall) / coefficient
            return records.Condition(side, (), self.lower(data), text, axis=axis)
        terms = self._form(row.coefficients)
        return records.Condition(side, terms, self.lower(row.data), text, row.stands_for is not None, axis)


def _find_or_add(product: Polynomial, products: list[Polynomial]) -> tuple[int, Fraction]:
    """Multiples of one product share a transform."""
    monomial, weight = next(iter(product))
    for index, known in enumerate(products):
        if monomial in known.terms and not product - known.scaled(weight / known.terms[monomial]):
            return index, weight / known.terms[monomial]
    products.append(product)
    return len(products) - 1, Fraction(1)
