"""The fields of a box with corners, in numpy."""

from collections.abc import Collection, Sequence

import numpy as np

from fcpde.bases.axis_modes import V0, AxisModes
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import Gap
from fcpde.fields.fields import Fields, Spectrum
from fcpde.fields.grid import Grid
from fcpde.fields.state import TensorState
from fcpde.fields.tensor_space import (
    TensorSpace,
    applied,
    component_spaces,
    multiplier_space,
    project_matrix,
    sample_matrix,
    scalar_space,
    transfer_matrix,
)
from fcpde.parallel.layout import Layout, share
from fcpde.parallel.slabs import Slabs, along
from fcpde.plan.formula import evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import ROW, Form, Orders, Solve, Sweep, Term
from fcpde.plan.wavevectors import Parameters

NO_DERIVATIVE: Orders = (0, 0, 0)
NO_GAPS = None, None, None


class TensorFields(Fields):
    """A spectrum has one index for each axis, over the slots of its component's entry in `spaces`.

    `kept` marks the slots along each axis that dealiasing leaves, and `damping` is its factor on products.
    """

    state: TensorState

    def __init__(self, plan: Plan, layout: Layout, slabs: Slabs, threads: int, parameters: Parameters) -> None:
        self.slabs, self._threads, self.spaces = slabs, threads, component_spaces(plan)
        self.scalar_space = scalar_space(plan)
        self.shape = slabs.own.stop - slabs.own.start, *(line.size for line in layout.lines[1:])
        grid = self._grid([line.grid_rule for line in layout.lines])
        super().__init__(plan, TensorState(len(plan.components), self.shape), grid, layout, parameters)
        self.kept = [_on_slots(layout.kept(axis), each.modes) for axis, each in enumerate(self.scalar_space)]
        self.damping = [_on_slots(layout.damping(axis), each.modes) for axis, each in enumerate(self.scalar_space)]

    def _grid(self, rules: Sequence[Quadrature]) -> Grid:
        comm, (rows, *others) = self.slabs.comm, (len(rule.weights) for rule in rules)
        return Grid(rules, [share(rows, comm.size, comm.rank), *map(range, others)], comm, self._threads)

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
        values = np.broadcast_to(values, grid.shape).astype(float, copy=False)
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
        """With one of `kept` and `damping`."""
        return applied(self.slabs.along, spectrum, [None if (each == 1).all() else each for each in factors])

    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        if (space := self.spaces[component]) == self.scalar_space:
            return self.spectrum_of(values)[0]
        return self.project(values, space, self.grid)

    def spectrum_of(self, values: np.ndarray) -> Spectrum:
        # An offset is taken off first, so that it leaves no round-off in the other coefficients.
        offset = self.extremes(np.asarray(values, dtype=float))[0]
        spectrum = self.project(values - offset, self.scalar_space, self.grid)
        spectrum[: self.slabs.own.start == 0, 0, 0] += offset
        return spectrum, self.scalar_space

    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        return self.sample(spectrum, self.spaces[component], self.grid)

    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        self.state.write(component, self.masked(spectrum, self.kept))

    def factor(self, term: Term) -> float:
        return float(evaluate(term.coefficient, self.parameters))

    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        self.add_form(form, component, total := np.zeros(self.shape))
        return total

    def add_form(self, form: Form, component: int, total: np.ndarray, sign: float = 1.0) -> None:
        for term in form:
            source, space = self.state.arrays[term.source], self.spaces[term.source]
            derivative = self.transfer(source, space, self.spaces[component], term.orders, term.gaps)
            total += sign * self.factor(term) * derivative

    def multiplier_spectrum(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Spectrum:
        space, grid = multiplier_space(self.plan, solve), self.product_grid
        return spectrum if head is None else spectrum - self.project(head - grid.mean(head), space, grid), space

    def scalar_mean(self, component: int) -> float:
        return self.first(self.state.arrays[component])

    def add_constant(self, component: int, value: float) -> None:
        spectrum = self.state.read(component)
        spectrum[: self.slabs.own.start == 0, 0, 0] += value
        self.state.write(component, spectrum)

    def mean_square(self, spectrum: np.ndarray, component: int) -> float:
        series = self.masked(spectrum, [each.modes.is_series[V0] * 1.0 for each in self.spaces[component]])
        return float(self.comm.sum(np.vdot(series, series)))

    def norm_weights(self, component: int) -> np.ndarray:
        weights = [np.ones(modes.size) for modes, _ in self.spaces[component]]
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
            return np.asarray(factors * self.slabs.along(spectrum, matrix, axis))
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

    def _form_values(self, form: Form, extra: Sequence[Spectrum], grid: Grid, with_kinks: bool) -> np.ndarray:
        sources = [*zip(self.state.arrays, self.spaces, strict=True), *extra]
        parts = (self.factor(term) * self.sample(*sources[term.source], grid, term.orders, term.gaps) for term in form)
        return sum(parts, next(parts))

    def on_wall(self, term: Term, axis: int, side: int, target: TensorSpace) -> np.ndarray:
        """A term of the state on one wall, as a face in the other axes of a space."""
        space = self.spaces[term.source]
        reading = sample_matrix(space[axis], term.orders[axis], self.grid.rules[axis])[:, [-side]]
        return self.along_wall(self.slabs.trace(self.state.arrays[term.source], reading, axis), term, axis, target)

    def along_wall(self, face: np.ndarray, term: Term, axis: int, target: TensorSpace) -> np.ndarray:
        """The same, from the face of the term's derivative across the wall."""
        matrices = list(map(transfer_matrix, self.spaces[term.source], term.orders, target))
        return self.factor(term) * applied(along, face, [*matrices[:axis], None, *matrices[axis + 1 :]])

    def products(self, solves: Sequence[Solve], sweep: Sweep, time: float, rights: np.ndarray) -> None:
        """Fill rights[component] with the dealiased products of the solves' right sides."""
        targets = [pair for solve in solves for pair in zip(solve.components, solve.rights, strict=True)]
        used, grid = sorted({term.source for _, right in targets for term in right.products}), self.product_grid
        rights[:] = 0
        values = self._products(sweep, used, time)
        for index, product in zip(used, values, strict=True):
            for total, (component, right) in zip(rights, targets, strict=True):
                for term in (term for term in right.products if term.source == index):
                    spectrum = self.project(product, self.spaces[component], grid, term.orders)
                    total += self.factor(term) * self.masked(spectrum, self.damping)

    def add_linear_terms(self, solves: Sequence[Solve], rights: np.ndarray, with_operator: bool) -> None:
        """Those of the right sides, and `with_operator` -D too."""
        targets = [(solve, *pair) for solve in solves for pair in zip(solve.components, solve.rights, strict=True)]
        for total, (solve, component, right) in zip(rights, targets, strict=True):
            self.add_form(right.linear, component, total)
            if with_operator:
                self.add_form(solve.operator_on(component), component, total, -1.0)

    def right_sides(self, solve: Solve, time: float, with_operator: bool = False) -> np.ndarray:
        (sweep,) = (phase.sweep for phase in self.plan.phases if solve in phase.solves)
        self.products([solve], sweep, time, rights := np.empty((len(solve.components), *self.shape)))
        self.add_linear_terms([solve], rights, with_operator)
        return rights

    def first(self, spectrum: np.ndarray) -> float:
        """The coefficient in slot 0 of every axis, which is a scalar's mean."""
        return float(self.comm.sum(spectrum[: self.slabs.own.start == ROW, 0, 0].sum()))


def _on_slots(values: np.ndarray, modes: AxisModes) -> np.ndarray:
    """From values for each Fourier mode."""
    return np.ones(modes.size) if modes.line.walled else values[modes.numbers].astype(float)
