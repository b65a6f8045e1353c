"""The fields of a box with corners, in numpy."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import add, as_number, is_on_host, xp
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.core.fields import Fields, Series
from fcpde.core.grid import Grid
from fcpde.core.solver import Reader
from fcpde.core.state import ArrayState
from fcpde.discretisations.tensor.axis_modes import V0, AxisModes
from fcpde.discretisations.tensor.space import (
    TensorSpace,
    all_but,
    applied,
    component_spaces,
    face_shape,
    multiplier_space,
    project_matrix,
    sample_matrix,
    scalar_space,
    transfer_matrix,
)
from fcpde.parallel.layout import Layout, span_of
from fcpde.parallel.slabs import Slabs, along
from fcpde.plan.formula import evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import Form, Orders, Solve, Term
from fcpde.plan.wavevectors import Parameters

NO_DERIVATIVE: Orders = (0, 0, 0)
NO_GAPS = None, None, None


class TensorFields(Fields):
    """A spectrum has one index for each axis, over the slots of its component's entry in `spaces`.

    `kept` marks the slots along each axis that dealiasing leaves, and `damping` is its factor on products.
    """

    state: ArrayState

    def __init__(self, plan: Plan, layout: Layout, slabs: Slabs, threads: int, parameters: Parameters) -> None:
        self.slabs = slabs
        self._threads = threads
        self.spaces = component_spaces(plan)
        self.scalar_space = scalar_space(plan)
        self.shape = slabs.own.stop - slabs.own.start, *(line.size for line in layout.lines[1:])
        self.whole_shape = tuple(line.size for line in layout.lines)
        # The slot of a scalar's mean, which only the first rank has.
        self.mean_slot = np.s_[: int(slabs.own.start == 0), 0, 0]
        grid = self._grid([line.grid_rule for line in layout.lines])
        super().__init__(plan, ArrayState([self.zero_spectrum()] * len(plan.components)), grid, layout, parameters)
        self.kept = [_on_slots(layout.kept(axis), own.modes) for axis, own in enumerate(self.scalar_space)]
        self.damping = [_on_slots(layout.damping(axis), own.modes) for axis, own in enumerate(self.scalar_space)]

    def zero_spectrum(self) -> np.ndarray:
        return np.zeros(self.shape)

    def _grid(self, rules: Sequence[Quadrature]) -> Grid:
        comm = self.slabs.comm
        rows, *others = (len(rule.weights) for rule in rules)
        return Grid(rules, [span_of(rows, comm.size, comm.rank), *map(range, others)], comm, self._threads)

    @property
    def product_grid(self) -> Grid:
        return self._grid([line.product_rule for line in self.layout.lines])

    def averaging_grid(self, axes: Collection[int]) -> Grid:
        return self._grid([line.mean_rule if i in axes else line.grid_rule for i, line in enumerate(self.layout.lines)])

    def sample(
        self,
        spectrum: np.ndarray,
        space: TensorSpace,
        grid: Grid,
        orders: Orders = NO_DERIVATIVE,
        gaps: Sequence[Gap | None] = NO_GAPS,
    ) -> np.ndarray:
        return applied(self.slabs.along, spectrum, list(map(sample_matrix, space, orders, grid.rules, gaps)))

    def project(self, values: np.ndarray, space: TensorSpace, grid: Grid, orders: Orders = NO_DERIVATIVE) -> np.ndarray:
        values = xp.broadcast_to(xp.asarray(values, dtype=float), grid.shape)
        return applied(self.slabs.along, values, list(map(project_matrix, space, orders, grid.rules)))

    def transfer(
        self,
        spectrum: np.ndarray,
        space: TensorSpace,
        target: TensorSpace,
        orders: Orders = NO_DERIVATIVE,
        gaps: Sequence[Gap | None] = NO_GAPS,
    ) -> np.ndarray:
        return applied(self.slabs.along, spectrum, list(map(transfer_matrix, space, orders, target, gaps)))

    def masked(self, spectrum: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        """With a factor for each slot of each axis."""
        for axis, along_axis in enumerate(factors):
            if not is_on_host(along_axis) or (along_axis != 1).any():
                spectrum = spectrum * self.slabs.local(along_axis, axis)
        return spectrum

    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        if self.spaces[component] == self.scalar_space:
            return self.series_of(values)[0]
        return self.project(values, self.spaces[component], self.grid)

    def series_of(self, values: np.ndarray) -> Series:
        # An offset is taken off first, so that it leaves no round-off in the other coefficients.
        offset = self.extremes(xp.asarray(values, dtype=float))[0]
        spectrum = self.project(values - offset, self.scalar_space, self.grid)
        return add(spectrum, offset, self.mean_slot), self.scalar_space

    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        return self.sample(spectrum, self.spaces[component], self.grid)

    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        self.state.write(component, self.masked(spectrum, self.kept))

    def store(self, component: int, spectrum: np.ndarray) -> None:
        self.state.write(component, spectrum)

    def factor(self, term: Term) -> float:
        return as_number(evaluate(term.coefficient, self.parameters))

    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        def part(term: Term) -> np.ndarray:
            source = self.state.read(term.source), self.spaces[term.source]
            return self.factor(term) * self.transfer(*source, self.spaces[component], term.orders, term.gaps)

        return functools.reduce(add, map(part, form)) if form else self.zero_spectrum()

    def multiplier_series(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Series:
        space = multiplier_space(self.plan, solve)
        if head is not None:
            spectrum = spectrum - self.project(head - self.product_grid.mean(head), space, self.product_grid)
        return spectrum, space

    def scalar_mean(self, component: int) -> np.ndarray:
        return self.comm.sum(self.state.read(component)[self.mean_slot].sum())

    def add_constant(self, component: int, value: np.ndarray) -> None:
        self.state.write(component, add(self.state.read(component).copy(), value, self.mean_slot))

    def source_spectrum(self, values: np.ndarray, component: int) -> np.ndarray:
        grid = self.averaging_grid(range(3))
        return self.project(grid.own_part(values), self.spaces[component], grid)

    def mean_functional(self, term: Term, factor: np.ndarray) -> Callable[[np.ndarray], Any]:
        grid = self.averaging_grid(range(3))
        samples = map(sample_matrix, self.spaces[term.source], term.orders, grid.rules)
        matrices = [(sample * rule.weights).T for sample, rule in zip(samples, grid.rules, strict=True)]
        return functools.partial(xp.vdot, applied(self.slabs.along, grid.own_part(factor), matrices))

    def series_part(self, spectrum: np.ndarray, space: TensorSpace) -> np.ndarray:
        """Without what it carries on the walls."""
        return self.masked(spectrum, [own.modes.is_series[V0] for own in space])

    def mean_square(self, spectrum: np.ndarray, component: int) -> float:
        series = self.series_part(spectrum, self.spaces[component])
        return as_number(self.comm.sum(xp.vdot(series, series)))

    def norm_weights(self, component: int) -> np.ndarray:
        weights = [np.ones(size) for size in self.whole_shape]
        for own, (modes, space) in zip(weights, self.spaces[component], strict=True):
            if isinstance(modes.line, GalerkinLine):
                own[modes.carried] = modes.line.carried_weight(space)
        return self.masked(np.ones(self.shape), weights)

    def periodic_derivative(
        self, spectrum: np.ndarray, component: int, axis: int, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        space = self.spaces[component][axis]
        matrix = transfer_matrix(space, 1, space)
        if self.comm.size > 1 or matrix.ndim == 1:
            return factors * self.slabs.along(spectrum, matrix, axis)
        # Each cosine comes from one sine, and the other way round.
        partners = abs(matrix).argmax(axis=0)
        derivative = spectrum.take(partners, axis)
        derivative *= factors * self.slabs.local(matrix[partners, range(len(matrix))], axis)
        return derivative

    def periodic_wavenumbers(self, axis: int) -> np.ndarray:
        modes = self.scalar_space[axis].modes
        return self.slabs.local(abs(modes.line.wavenumbers(1))[modes.numbers], axis)

    def checksum(self, component: int) -> tuple[float, float]:
        values = self.values(component)
        row, column, line = np.ix_(*(np.arange(part.start, part.stop) for part in self.grid.region))
        return float(np.vdot(values, values)), float(np.vdot(values, np.cos(row + 2**0.5 * column + 3**0.5 * line)))

    def _form_values(self, form: Form, extra: Sequence[Series], grid: Grid, with_kinks: bool) -> np.ndarray:
        sources = [*zip(map(self.state.read, range(len(self.spaces))), self.spaces, strict=True), *extra]
        parts = (self.factor(term) * self.sample(*sources[term.source], grid, term.orders, term.gaps) for term in form)
        return functools.reduce(add, parts)

    def on_wall(self, spectrum: np.ndarray, term: Term, axis: int, side: int, target: TensorSpace) -> np.ndarray:
        """A term of a spectrum on one wall, as a face in the other axes of a space."""
        space = self.spaces[term.source]
        reading = sample_matrix(space[axis], term.orders[axis], self.grid.rules[axis])[:, [-side]]
        return self.along_wall(self.slabs.trace(spectrum, reading, axis), term, axis, target)

    def form_on_wall(self, read: Reader, form: Form, axis: int, side: int, target: TensorSpace) -> np.ndarray:
        faces = (self.on_wall(read(term.source), term, axis, side, target) for term in form)
        return sum(faces, np.zeros(face_shape(self.whole_shape, axis, 1)))

    def along_wall(self, face: np.ndarray, term: Term, axis: int, target: TensorSpace) -> np.ndarray:
        """The same, from the face of the term's derivative across the wall."""
        matrices = list(map(transfer_matrix, self.spaces[term.source], term.orders, target))
        return self.factor(term) * applied(along, face, all_but(axis, matrices))

    def with_edges(self, face: np.ndarray, space: TensorSpace, axis: int) -> np.ndarray:
        """What a face carries where it meets other walls is taken from its own series."""
        completions = [modes.completions[own] if modes.line.walled else None for modes, own in space]
        return applied(along, face, all_but(axis, completions))

    def products(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        grid = self.product_grid
        totals = [np.zeros((len(solve.components), *self.shape)) for solve in solves]
        uses = [
            (index, position, term)
            for index, solve in enumerate(solves)
            for position, right in enumerate(solve.rights)
            for term in right.products
        ]
        for product, values in self._product_values(solves, time):
            for index, position, term in uses:
                if term.source == product:
                    spectrum = self.project(values, self.spaces[solves[index].components[position]], grid, term.orders)
                    totals[index] = add(
                        totals[index], self.factor(term) * self.masked(spectrum, self.damping), position
                    )
        return totals


def _on_slots(values: np.ndarray, modes: AxisModes) -> np.ndarray:
    """From values for each Fourier mode."""
    return np.ones(modes.size) if modes.line.walled else values[modes.numbers].astype(float)
