"""The `LineKernels` of a Galerkin line."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fcpde.backends.line_stage_values import LineStageValues
from fcpde.backends.llvm.galerkin.solve import SolveKernel, SolveTables
from fcpde.backends.llvm.galerkin.tile import GalerkinTile
from fcpde.backends.llvm.jit.memory import Cells
from fcpde.backends.llvm.jit.routine import Scope
from fcpde.backends.llvm.jit.values import Complex, Int, loop, total
from fcpde.backends.llvm.kernels.matrix import multiply, packed
from fcpde.backends.llvm.kernels.stage import (
    StageSum,
    Stepping,
    compress,
    has_explicit_operator,
    send_slabs,
    take_slabs,
)
from fcpde.backends.llvm.storage import Storage
from fcpde.bases.wall_gaps import Gap
from fcpde.fields.varying_diffusion import varying_matrices
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Form, Phase, Sweep, VaryingDiffusion
from fcpde.solvers.galerkin import GalerkinSolver
from fcpde.solvers.solver import Solver

# One coefficient of a line, by its index.
Coefficients = Callable[[Int], Complex]


class _Derivatives:
    """The derivatives along the line of some sources, each traced once. Only the highest lacks its wall slopes."""

    def __init__(
        self, tile: GalerkinTile, forms: Sequence[Form], line_of: Callable[[int], Cells], space_of: Callable[[int], int]
    ) -> None:
        self._tile, self._space_of = tile, space_of
        self._lines: dict[tuple[int, Gap | tuple[()]], list[Cells]] = {}
        terms = [term for form in forms for term in form]
        for source, gap in sorted({(term.source, term.gap) for term in terms}):
            highest = max(term.orders[LINE] for term in terms if (term.source, term.gap) == (source, gap))
            line = line_of(source)
            lines = self._lines[source, gap] = [tile.gap(line, space_of(source), gap) if gap else line]
            for order in range(highest):
                lines.append(tile.derivative(lines[-1], (space_of(source) + order) % 2, carries=order + 1 < highest))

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


class GalerkinKernels:
    def __init__(self, plan: Plan, storage: Storage) -> None:
        self._plan, self._storage = plan, storage
        self._tables: dict[int, list[SolveTables]] = {}

    def compile_solvers(self, phase: int, solvers: Sequence[Solver]) -> bool:
        # A subclass may solve in its own way.
        plain = [solver for solver in solvers if type(solver) is GalerkinSolver]
        if len(plain) == len(solvers):
            self._tables[phase] = [SolveTables(self._plan, solver, self._storage.layout) for solver in plain]
        return phase in self._tables

    def reset(self) -> None:
        for phase in self._tables.values():
            for tables in phase:
                tables.reset()

    def load(self, phase: int, stage: int) -> None:
        for tables in self._tables.get(phase, ()):
            tables.load(stage)

    def take(self, scope: Scope, phase: Phase, latest: np.ndarray) -> None:
        take_slabs(GalerkinTile(scope, self._storage), len(phase.sweep.products), len(self._plan.components))

    def _fields(self, tile: GalerkinTile, forms: Sequence[Form], values: np.ndarray) -> _Derivatives:
        return _Derivatives(tile, forms, functools.partial(tile.lines, values), self._plan.space_of)

    def _products(self, tile: GalerkinTile, forms: Sequence[Form], space: int) -> _Derivatives:
        def projected(product: int) -> Cells:
            carries = any(term.source == product and term.orders[LINE] > 1 for form in forms for term in form)
            return tile.project(tile.work(len(self._plan.components) + product), space, carries)

        return _Derivatives(tile, forms, projected, lambda _: space)

    def update(self, scope: Scope, phase: int, latest: np.ndarray, stepping: Stepping | None) -> None:
        plan, tile, layout = self._plan, GalerkinTile(scope, self._storage), self._storage.layout
        solves = plan.phases[phase].solves
        rights = {c: right for solve in solves for c, right in zip(solve.components, solve.rights, strict=True)}
        explicit = [solve for solve in solves if has_explicit_operator(solve, stepping)]
        operators = {component: solve.operator_on(component) for solve in explicit for component in solve.components}
        fields = self._fields(tile, [*(right.linear for right in rights.values()), *operators.values()], latest)
        # A product is projected onto the space that its derivatives then take to that of the field.
        shares = [
            {
                c: tuple(term for term in right.products if (space + term.orders[LINE]) % 2 == plan.space_of(c))
                for c, right in rights.items()
            }
            for space in range(2)
        ]
        products = [self._products(tile, list(forms.values()), space) for space, forms in enumerate(shares)]
        stage = StageSum(tile, latest, stepping)
        for component, right in rights.items():
            space, linear = plan.space_of(component), fields.by_space(right.linear)
            if 1 - space in linear:
                linear[1 - space] = tile.convert(tile.filled(linear[1 - space]), 1 - space).__getitem__
            terms = [*linear.values(), *fields.by_space(operators.get(component, ()), -1.0).values()]
            for forms, derivatives in zip(shares, products, strict=True):
                terms += derivatives.by_space(forms[component], layout.product_scale).values()
            for solve in explicit:
                if solve.varying is not None and component in solve.components:
                    terms.append(self._varying_diffusion(tile, solve.varying, tile.lines(latest, component)))
            for j in loop(tile.line.points):
                tile.work(component)[j] = stage.of(total([term(j) for term in terms]), component, j)

    def _varying_diffusion(self, tile: GalerkinTile, varying: VaryingDiffusion, values: Cells) -> Coefficients:
        def entries(part: int) -> np.ndarray:
            return packed(-varying_matrices(varying, tile.line, self._storage.parameters).operator()[part])

        across, along, shape = tile.new_line(), tile.new_line(), (tile.line.size, tile.line.size)
        for part, target in enumerate((across, along)):
            multiply(tile.scope, values, self._storage.table(functools.partial(entries, part)), shape, target)
        gamma_squared = tile.per_mode(lambda: tile.layout.wavevectors.gamma**2)
        return lambda j: across[j] + along[j] * gamma_squared

    def finish(self, scope: Scope, phase: int, target: np.ndarray) -> None:
        for tables in self._tables[phase]:
            SolveKernel(GalerkinTile(scope, self._storage), tables, target).trace()

    def send(self, scope: Scope, sweep: Sweep, values: np.ndarray, fresh: bool, stages: LineStageValues | None) -> None:
        tile = GalerkinTile(scope, self._storage)
        if stages is not None:
            compress(tile, stages, functools.partial(tile.lines, values))
        forms = self._storage.sent_forms(sweep).forms(sweep)
        fields = self._fields(tile, forms, values)

        def sampled(form: Form) -> Coefficients:
            parts = fields.by_space(form, tile.layout.form_scale)
            lines = [tile.sample(tile.filled(coefficients), space) for space, coefficients in parts.items()]
            return lambda place: total([line[place] for line in lines])

        if sweep.forms:
            send_slabs(tile, [sampled(form) for form in forms])
