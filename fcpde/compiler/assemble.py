"""Write the split equations and their conditions as the records of a Plan."""

from collections.abc import Sequence
from fractions import Fraction

import sympy as sp

from fcpde.compiler.apply_constraints import Constraints
from fcpde.compiler.expand import expand_pointwise
from fcpde.compiler.find_forms import build_sweep
from fcpde.compiler.groups import Varying, quote_terms
from fcpde.compiler.lower import Lowering
from fcpde.compiler.mean_constraints import HeldMean
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import WallRow, at_wall
from fcpde.compiler.space import NO_DERIVATIVE, Jet, Space, along
from fcpde.compiler.split import Split
from fcpde.plan.plan import Plan
from fcpde.plan.records import (
    LINE,
    Condition,
    Deferred,
    Discretisation,
    Form,
    MeanConstraint,
    MultiplierWeight,
    Phase,
    Right,
    Solve,
    Term,
    VaryingDiffusion,
)

Part = tuple[Split, list[WallRow]]


class Assembler:
    def __init__(self, parts: list[Part], constraints: Constraints, space: Space, parameters: Sequence[sp.Symbol]):
        self._parts, self._constraints, self._space, self._parameters = parts, constraints, space, parameters
        fields = [field for part, _ in parts for field in part.group.fields]
        self.sources = {field: index for index, field in enumerate(fields)}
        self._lower = Lowering(space, parameters)

    def plan(self, discretisation: Discretisation | None, held: Sequence[HeldMean]) -> Plan:
        return Plan(
            self._space.axes,
            tuple(map(self._space.name, self.sources)),
            tuple(parameter.name for parameter in self._parameters),
            self._phase([part for part in self._parts if part[0].group.evolved]),
            tuple(self._phase([part]) for part in self._parts if not part[0].group.evolved),
            discretisation,
            deferred=tuple(
                self._deferred(row.stands_for, solve, condition)
                for solve, (_, rows) in enumerate(self._parts)
                for condition, row in enumerate(rows)
                if row.stands_for is not None
            ),
            mean_constraints=tuple(map(self._mean_constraint, held)),
        )

    def _deferred(self, row: WallRow, solve: int, condition: int) -> Deferred:
        jets = row.other.jets(self._space)
        traces = (self._form(row.coefficients), *(self._form({jet: sp.S.One}) for jet in jets))
        lower = Lowering(self._space, self._parameters, lambda jet: lower.node("input", value=1 + jets.index(jet)))
        residual = lower.combine("add", [lower.node("input", value=0), lower(row.other.expression(self._space))])
        text = f"{row.text} on {row.wall}"
        return Deferred(solve, condition, row.wall.side, traces, residual, self._lower(row.data), text)

    def _mean_constraint(self, held: HeldMean) -> MeanConstraint:
        shape = self._form({Jet(field): factor for field, factor in held.shape.items()})
        return MeanConstraint(self._form(held.coefficients), self._lower(held.value), shape, held.label)

    def _phase(self, parts: list[Part]) -> Phase:
        products: list[Polynomial] = []
        solves = tuple(self._solve(part, rows, products) for part, rows in parts)
        return Phase(build_sweep(products, self._constraints, self.sources, self._space, self._parameters), solves)

    def _solve(self, part: Split, rows: list[WallRow], products: list[Polynomial]) -> Solve:
        group, space = part.group, self._space
        operator = part.operator.coefficients()
        across = operator.get(Jet(group.fields[0], along(LINE, 2)))
        required = LINE in part.layered_axes and part.diffuses_only_by_operator and across is not None
        return Solve(
            name=space.name(*group.fields),
            components=tuple(self.sources[field] for field in group.fields),
            rights=tuple(self._right(right, products) for right in part.rights),
            operator=self._form(operator),
            evolved=group.evolved,
            layered_axes=part.layered_axes,
            diffusivity=self._lower(-across) if required and across is not None else None,
            varying_diffusivities=tuple(map(self._lower, part.varying_diffusivities)),
            diffusion_text=quote_terms(Polynomial() - part.operator, space),
            multiplier=None if group.multiplier is None else space.name(group.multiplier),
            directions=() if group.multiplier is None else space.directions,
            conditions=tuple(self._condition(row, part) for row in rows),
            varying=None if group.varying is None else self._varying(group.varying),
            weight=None if space.is_constant(group.multiplier_scale) else self._weight(group.multiplier_scale),
            reduction=space.reductions.get(group.fields[0]),
            is_forcing=space.is_forcing(group.fields[0]),
            takes_series_slope=group.evolved and part.partner is None and self._is_curvature_read(group.fields[0]),
        )

    def _is_curvature_read(self, field: int) -> bool:
        jets = {jet for part, _ in self._parts for right in part.rights for jet in right.jets(self._space)}
        jets = {jet for jet in jets if not jet.gap}
        return any(jet.field == field and jet.orders[axis] > 1 for jet in jets for axis in self._space.walled_axes)

    def _weight(self, c: sp.Expr) -> MultiplierWeight:
        slope = expand_pointwise(sp.Derivative(c, self._space.coordinates[LINE]), self._space).expression(self._space)
        return MultiplierWeight(self._lower(c), self._lower(slope / c))

    def _varying(self, varying: Varying) -> VaryingDiffusion:
        h = None if varying.h is None else self._lower(varying.h)
        return VaryingDiffusion(self._lower(varying.w), self._lower(varying.k), h)

    def _form(self, coefficients: dict[Jet, sp.Expr]) -> Form:
        return tuple(
            Term(self.sources[jet.field], jet.orders, self._lower(coefficients[jet]), jet.gap)
            for jet in sorted(coefficients)
        )

    def _right(self, right: Polynomial, products: list[Polynomial]) -> Right:
        linear = right.where(lambda monomial: monomial.is_linear(self._space))
        rest, terms = right - linear, []
        for outer in sorted({monomial.outer for monomial in rest.terms}):
            product = Polynomial((m._replace(outer=NO_DERIVATIVE), weight) for m, weight in rest if m.outer == outer)
            index, scale = _find_or_add(product, products)
            terms.append(Term(index, outer, self._lower.number(scale)))
        return Right(self._form(linear.coefficients()), tuple(terms))

    def _condition(self, row: WallRow, part: Split) -> Condition:
        text, side, axis = f"on {row.wall}: {row.text}", row.wall.side, self._space.axis_of(row.wall)
        if part.group.multiplier in row.fields(self._space):
            (coefficient,) = row.coefficients.values()
            data = row.data * at_wall(part.group.multiplier_scale, row.wall) / coefficient
            return Condition(side, (), self._lower(data), text, axis=axis)
        terms = self._form(row.coefficients)
        return Condition(side, terms, self._lower(row.data), text, row.stands_for is not None, axis)


def _find_or_add(product: Polynomial, products: list[Polynomial]) -> tuple[int, Fraction]:
    """Multiples of one product share a transform."""
    monomial, weight = next(iter(product))
    for index, known in enumerate(products):
        if monomial in known.terms and not product - known.scaled(weight / known.terms[monomial]):
            return index, weight / known.terms[monomial]
    products.append(product)
    return len(products) - 1, Fraction(1)
