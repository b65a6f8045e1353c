"""The `LineKernels` of a Galerkin line."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.bases.wall_gaps import Gap
from fcpde.discretisations.lines.llvm import stage
from fcpde.discretisations.lines.llvm.galerkin.solve import GalerkinTables, finish_solve
from fcpde.discretisations.lines.llvm.galerkin.tile import GalerkinTile
from fcpde.discretisations.lines.llvm.line_kernels import LineKernels
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.discretisations.lines.varying_diffusion import varying_matrices
from fcpde.jit.gemm import multiply_cells
from fcpde.jit.memory import Cells
from fcpde.jit.values import Complex, Int, loop, total
from fcpde.plan.records import LINE, Form, Phase, Sweep, VaryingDiffusion

# One coefficient of a line, by its index.
Coefficients = Callable[[Int], Complex]


class _Derivatives:
    """The derivatives along the line of some sources, each traced once. Only the highest lacks its wall slopes."""

    def __init__(
        self, tile: GalerkinTile, forms: Sequence[Form], line_of: Callable[[int], Cells], space_of: Callable[[int], int]
    ) -> None:
        self._tile = tile
        self._space_of = space_of
        self._lines: dict[tuple[int, Gap | tuple[()]], list[Cells]] = {}
        terms = [term for form in forms for term in form]
        for source, gap in sorted({(term.source, term.gap) for term in terms}):
            highest = max(term.orders[LINE] for term in terms if (term.source, term.gap) == (source, gap))
            lines = [line_of(source)]
            if gap:
                lines = [tile.gap(lines[0], space_of(source), gap)]
            for order in range(highest):
                lines.append(tile.derivative(lines[-1], (space_of(source) + order) % 2, carries=order + 1 < highest))
            self._lines[source, gap] = lines

    def by_space(self, form: Form, scale: np.ndarray | float = 1.0) -> dict[int, Coefficients]:
        """The sum of a form's terms that fall into each space."""
        parts: dict[int, Form] = {}
        for term in form:
            space = (self._space_of(term.source) + term.orders[LINE]) % 2
            parts[space] = (*parts.get(space, ()), term)

        def of_gap(terms: Form, gap: Gap | tuple[()]) -> Coefficients:
            own = tuple(term for term in terms if term.gap == gap)
            combination = self._tile.combination(own, scale, along_line=False)
            return lambda j: combination(lambda source, order, factor: self._lines[source, gap][order][j] * factor)

        def coefficients(terms: Form) -> Coefficients:
            sums = [of_gap(terms, gap) for gap in sorted({term.gap for term in terms})]
            return lambda j: total([part(j) for part in sums])

        return {space: coefficients(terms) for space, terms in parts.items()}


def _fields(tile: GalerkinTile, forms: Sequence[Form], values: np.ndarray) -> _Derivatives:
    return _Derivatives(tile, forms, functools.partial(tile.lines, values), tile.plan.space_of)


def _products(tile: GalerkinTile, forms: Sequence[Form], space: int) -> _Derivatives:
    def projected(product: int) -> Cells:
        carries = any(term.source == product and term.orders[LINE] > 1 for form in forms for term in form)
        return tile.project(tile.product(product), space, carries)

    return _Derivatives(tile, forms, projected, lambda _: space)


def _update(tile: GalerkinTile, phase: Phase, latest: np.ndarray, stepping: stage.Stepping | None, _: object) -> None:
    space_of = tile.plan.space_of
    rights = {c: right for solve in phase.solves for c, right in zip(solve.components, solve.rights, strict=True)}
    explicit = [solve for solve in phase.solves if stage.has_explicit_operator(solve, stepping)]
    operators = {component: solve.operator_on(component) for solve in explicit for component in solve.components}
    fields = _fields(tile, [*(right.linear for right in rights.values()), *operators.values()], latest)

    def projected_onto(space: int, component: int) -> Form:
        """A product is projected onto the space that its derivatives then take to that of the field."""
        terms = rights[component].products
        return tuple(term for term in terms if (space + term.orders[LINE]) % 2 == space_of(component))

    products = [_products(tile, [projected_onto(space, c) for c in rights], space) for space in range(2)]
    stage_sum = stage.StageSum(tile, latest, stepping)
    for component, right in rights.items():
        other_space = 1 - space_of(component)
        linear = fields.by_space(right.linear)
        if other_space in linear:
            linear[other_space] = tile.convert(tile.filled(linear[other_space]), other_space).__getitem__
        terms = [*linear.values(), *fields.by_space(operators.get(component, ()), -1.0).values()]
        for space, derivatives in enumerate(products):
            terms += derivatives.by_space(projected_onto(space, component), tile.layout.product_scale).values()
        for solve in explicit:
            if solve.varying is not None and component in solve.components:
                terms.append(_varying_diffusion(tile, solve.varying, tile.lines(latest, component)))
        for j in loop(tile.line.points):
            tile.work(component)[j] = stage_sum.of(total([term(j) for term in terms]), component, j)


def _varying_diffusion(tile: GalerkinTile, varying: VaryingDiffusion, values: Cells) -> Coefficients:
    def matrix(part: int) -> np.ndarray:
        return -varying_matrices(varying, tile.line, tile.storage.fields.parameters).operator()[part].T

    across = tile.new_line()
    along = tile.new_line()
    for part, target in enumerate((across, along)):
        multiply_cells(tile.scope, tile.storage.table(functools.partial(matrix, part)), values, target)
    gamma_squared = tile.gamma_squared()
    return lambda j: across[j] + along[j] * gamma_squared


def _send(tile: GalerkinTile, sweep: Sweep, values: np.ndarray, fresh: bool, stages: LineStageValues | None) -> None:
    if stages is not None:
        stage.compress(tile, stages, functools.partial(tile.lines, values))
    forms = stage.forms_to_send(tile, sweep)
    fields = _fields(tile, forms, values)

    def sampled(form: Form) -> Coefficients:
        parts = fields.by_space(form, tile.layout.form_scale)
        lines = [tile.sample(tile.filled(coefficients), space) for space, coefficients in parts.items()]
        return lambda place: total([line[place] for line in lines])

    stage.send_slabs(tile, [sampled(form) for form in forms])


GALERKIN_KERNELS = LineKernels(GalerkinTile, GalerkinTables, stage.take_slabs, _update, finish_solve, _send)
