"""The fields of a box with at most one walled axis: their lines, and the right sides of the Plan."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from fcpde.arrays import add, as_number, put, tracer, xp
from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.bases.line import Line
from fcpde.bases.padding import mode_numbers
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import gap_of
from fcpde.core.fields import Fields, Series
from fcpde.core.state import ArrayState, State
from fcpde.discretisations.lines.grid import LineGrid
from fcpde.discretisations.lines.varying_diffusion import VaryingMatrices, varying_matrices
from fcpde.plan.formula import TIME, Leaf, evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Form, Right, Solve, Term
from fcpde.plan.wavevectors import Parameters
from fcpde.twins import on_host

Reader = Callable[[int], Series]
# With fewer values than this in all, calls cost more than arithmetic, so fields are transformed together.
FEW_VALUES = 2**15


class LineState(State, Protocol):
    """Its spectra are [mode, k], for this rank's `Layout.modes` and in numpy's FFT order."""

    def read(self, component: int, k: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A spectrum, or some of its columns."""

    def contract(self, weights: np.ndarray) -> np.ndarray:
        """Every spectrum times the matrix weights[k, i], as [mode, component, i]."""


class ArrayLineState(ArrayState):
    def read(self, component: int, k: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.arrays[component][:, k]

    def contract(self, weights: np.ndarray) -> np.ndarray:
        return xp.stack([array @ weights for array in self.arrays], axis=1)


class LineFields(Fields):
    """Spectra are [mode, k]; lines are [mode, point]."""

    state: LineState
    grid: LineGrid

    def __init__(self, plan: Plan, grid: LineGrid, parameters: Parameters) -> None:
        """A back end may put a state of its own in place of this one."""
        layout = self.layout = grid.layout
        super().__init__(plan, ArrayLineState([self.zero_spectrum()] * len(plan.components)), grid, layout, parameters)
        self.line = layout.line
        self._spaces = [plan.space_of(component) for component in range(len(plan.components))]
        self._dropped = np.flatnonzero(~layout.kept(LINE))
        self._real_modes = np.flatnonzero(layout.is_real)
        self._is_mean = layout.wavevectors.gamma == 0

    def with_spectra(self, spectra: Iterable[np.ndarray]) -> Self:
        return self.with_state(ArrayLineState(spectra))

    def zero_spectrum(self) -> np.ndarray:
        return np.zeros((self.layout.mode_count, self.layout.line.size), dtype=complex)

    def in_own_order(self, spectrum: np.ndarray, other: Self) -> np.ndarray:
        ranks = np.argsort(np.lexsort(self.layout.modes))
        return spectrum[np.lexsort(other.layout.modes)[ranks]]

    def mean_profile(self, lines: np.ndarray) -> np.ndarray:
        return self.comm.sum(lines[self._is_mean].real.sum(axis=0))

    def lines(self, component: int) -> np.ndarray:
        return self.line.restore(self.state.read(component), self._spaces[component])

    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        return self.line.transform(self.grid.to_lines(values), self._spaces[component])

    def _are_few(self, count: int) -> bool:
        return self.comm.size == 1 and isinstance(self.line, Line) and count * math.prod(self.grid.shape) <= FEW_VALUES

    def transforms(self, values: list[np.ndarray], components: Sequence[int]) -> list[np.ndarray]:
        if len(values) > 1 and self._are_few(len(values)):
            return list(self.line.transform(self.grid.to_lines(xp.array(values))))
        return super().transforms(values, components)

    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        return self.grid.from_lines(self.line.restore(spectrum, self._spaces[component]))

    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        """A mode that is its own conjugate loses its imaginary part. No product sees that, so it could grow."""
        spectrum = xp.array(spectrum)
        if self._dropped.size:
            spectrum = put(spectrum, (slice(None), self._dropped), 0)
        real_parts = self.line.real_part(spectrum.take(self._real_modes, axis=0))
        self.state.write(component, put(spectrum, self._real_modes, real_parts))

    def series_of(self, values: np.ndarray) -> Series:
        return self.line.transform(self.grid.to_lines(values)), 0

    def multiplier_series(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Series:
        grid = self.product_grid
        space = self.plan.multiplier_space
        if head is not None:
            lines = grid.to_lines(head)
            lines = add(lines, -(self.mean_profile(lines) @ grid.rule.weights), self._is_mean)
            spectrum = spectrum - grid.rule.project(lines, space)
        return spectrum, space

    @property
    def product_grid(self) -> LineGrid:
        return self.grid.for_products

    def averaging_grid(self, axes: Collection[int]) -> LineGrid:
        return self.grid.with_rule(self.mean_rule()) if LINE in axes else self.grid

    def scalar_mean(self, component: int) -> np.ndarray:
        return self.mean_profile(self.state.read(component, slice(1)))[0]

    def add_constant(self, component: int, value: np.ndarray) -> None:
        self.state.write(component, add(self.state.read(component).copy(), value, (self._is_mean, 0)))

    def source_spectrum(self, values: np.ndarray, component: int) -> np.ndarray:
        rule = self.line.mean_rule
        profile = np.broadcast_to(values[0, 0], rule.weights.shape)
        return put(self.zero_spectrum(), self._is_mean, rule.project(profile, self._spaces[component]))

    def mean_functional(self, term: Term, factor: np.ndarray) -> Callable[[np.ndarray], Any]:
        rule = self.line.mean_rule
        space = self._spaces[term.source]
        order = term.orders[LINE]
        # A derivative along the planes has no mean.
        weights = rule.weights * factor[0, 0] * (not any(term.orders[:LINE]))
        return functools.partial(self._weighted_mean, order, space, weights)

    def _weighted_mean(self, order: int, space: int, weights: np.ndarray, spectrum: np.ndarray) -> Any:
        derivative = self.line.differentiate(spectrum[self._is_mean], order, space)
        return self.line.mean_rule.sample(derivative, (space + order) % self.line.spaces).real.sum(axis=0) @ weights

    def mean_square(self, spectrum: np.ndarray, component: int) -> float:
        squares = abs(self.line.restore(spectrum, self._spaces[component])) ** 2
        return as_number(self.comm.sum(squares @ self.line.mean_weights() @ self.layout.parseval_weights))

    def norm_weights(self, component: int) -> np.ndarray:
        line = self.line
        along = np.full(self.line.size, 1 / self.line.size)
        if isinstance(line, GalerkinLine):
            along = np.append(np.ones(line.points), [line.carried_weight(self._spaces[component])] * 2)
        return np.outer(np.sqrt(self.layout.parseval_weights), along)

    def periodic_derivative(
        self, spectrum: np.ndarray, component: int, axis: int, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        return 1j * factors * self.periodic_wavenumbers(axis) * spectrum

    def periodic_wavenumbers(self, axis: int) -> np.ndarray:
        if axis == LINE:
            return self.line.wavenumbers(1)
        return self.layout.wavevectors.power(axis, 1)[:, None]

    def checksum(self, component: int) -> tuple[float, float]:
        layout = self.layout
        spectrum = self.state.read(component)
        row, column = (mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN))
        # The weights are even, so it does not matter which of two conjugate modes a rank holds.
        across = np.cos(row + np.sqrt(2) * column)
        along = np.cos(mode_numbers(self.line.size))
        return np.vdot(spectrum, spectrum).real, across @ spectrum.real @ along

    def _read(self, source: int) -> Series:
        return self.state.read(source), self._spaces[source]

    def _by_space(self, form: Form, read: Reader) -> dict[int, np.ndarray]:
        """The sum of the terms that fall into each space."""
        parts: dict[int, np.ndarray] = {}
        for source in sorted({term.source for term in form}):
            spectrum, space = read(source)
            for term in (term for term in form if term.source == source):
                part = gap_of(spectrum, self.line, space, term.gaps[LINE])
                if len(form) > 1 or any(term.orders[:LINE]) or not term.coefficient.is_number(1):
                    part = part * self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                part = self.line.differentiate(part, term.orders[LINE], space)
                own = (space + term.orders[LINE]) % self.line.spaces
                parts[own] = add(part, parts[own]) if own in parts else part
        return parts

    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        total = self.zero_spectrum()
        for own, part in self._by_space(form, self._read).items():
            total = add(total, self.line.convert(part, own, self._spaces[component]))
        return total

    def operator_spectrum(self, solve: Solve, component: int) -> np.ndarray:
        total = super().operator_spectrum(solve, component)
        if solve.varying is None:
            return total
        across, along = self._varying_operator(component)
        spectrum = self.state.read(component)
        return total + times(spectrum, across) + self.layout.wavevectors.gamma[:, None] ** 2 * times(spectrum, along)

    @on_host
    def _varying_operator(self, component: int) -> np.ndarray:
        return self._varying()[component].operator()

    def _varying(self) -> dict[int, VaryingMatrices]:
        """For each component whose diffusivity varies across the walls. A twin may read only where they jump."""
        line = self.line
        return {
            solve.components[0]: varying_matrices(solve.varying, line, (self.original or self).parameters)
            for solve in self.plan.solves
            if solve.varying is not None and isinstance(line, GalerkinLine)
        }

    @on_host
    def _kinked_slopes(self, component: int, rule: Quadrature) -> np.ndarray:
        slopes_at = self._varying()[component].slopes_at
        assert slopes_at is not None
        return slopes_at(rule.coordinates)

    def mean_rule(self) -> Quadrature:
        """Along the line, and with the jumps of any diffusivity."""
        jumps = tuple(sorted({z for matrices in self._varying().values() for z in matrices.jumps}))
        if jumps and isinstance(self.line, GalerkinLine):
            return self.line.layered_rule(jumps)
        return self.line.mean_rule

    def _sampled(self, form: Form, read: Reader, rule: Quadrature, with_kinks: bool) -> np.ndarray:
        varying = self._varying() if with_kinks else {}
        parts = []
        smooth = []
        for term in form:
            is_slope = term.orders[LINE] == 1 and not term.gap
            if is_slope and term.source in varying and varying[term.source].slopes_at:
                symbol = self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                parts.append(times(read(term.source)[0] * symbol, self._kinked_slopes(term.source, rule)))
            else:
                smooth.append(term)
        parts += [rule.sample(part, space) for space, part in self._by_space(tuple(smooth), read).items()]
        return sum(parts[1:], parts[0])

    def _reader(self, extra: Sequence[Series]) -> Reader:
        count = len(self.plan.components)
        return lambda source: self._read(source) if source < count else extra[source - count]

    def _form_values(self, form: Form, extra: Sequence[Series], grid: LineGrid, with_kinks: bool) -> np.ndarray:
        return grid.from_lines(self._sampled(form, self._reader(extra), grid.rule, with_kinks))

    def _together(self, forms: Sequence[Form], extra: Sequence[Series], grid: LineGrid) -> Iterable[np.ndarray]:
        if not self._are_few(len(forms)):
            return ()
        read = self._reader(extra)
        return grid.from_lines(grid.rule.sample(xp.array([self._by_space(form, read)[0] for form in forms]), 0))

    def _product_lines(self, solves: Sequence[Solve], time: float) -> dict[int, np.ndarray]:
        """By their index. A program forms them plane by plane, so that no field is ever on the whole grid."""
        grid = self.product_grid
        used, sweep = self._sweep_for(solves)
        inputs = sorted(set[int]().union(*(product.inputs for product in sweep.products)))
        if self.original is None or not inputs:
            return {index: grid.to_lines(values) for index, values in self._product_values(solves, time)}
        plane = grid.one_plane()
        coordinates = grid.coordinates()
        separated = [self._separated(product, grid.integrating(range(3)), time) for product in sweep.products]

        def on_plane(forms: dict[int, np.ndarray], tables: list[dict[Leaf, np.ndarray]], z: np.ndarray) -> Any:
            leaves = {**self.parameters, **coordinates, TIME: time, ("coordinate", LINE): z}
            leaves |= {("input", index): plane.from_lines(lines) for index, lines in forms.items()}
            pairs = zip(separated, tables, strict=True)
            return [plane.to_lines(evaluate(formula, leaves | own)) for (formula, _), own in pairs]

        forms = {index: self._sampled(sweep.forms[index], self._read, grid.rule, False) for index in inputs}
        arrays = forms, [tables for _, tables in separated], coordinates["coordinate", LINE]
        return dict(zip(used, tracer.get().plane_by_plane(on_plane, arrays, math.prod(plane.shape)), strict=True))

    def products(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        spaces = self.line.spaces
        grid = self.product_grid
        lines = self._product_lines(solves, time)
        dampings = self.layout.plane_damping[:, None], self.layout.damping(LINE)

        @functools.cache
        def product(index: int, space: int) -> Series:
            spectrum = grid.rule.project(lines[index], space)
            for damping in dampings:
                if (damping != 1).any():
                    spectrum = spectrum * damping
            return spectrum, space

        def total(right: Right, component: int) -> np.ndarray:
            result = self.zero_spectrum()
            space = self._spaces[component]
            # A product is projected onto the space that its derivatives then take to that of the field.
            for own in range(spaces):
                terms = tuple(term for term in right.products if (own + term.orders[LINE]) % spaces == space)
                if terms:
                    result = add(result, self._by_space(terms, functools.partial(product, space=own))[space])
            return result

        return [xp.array(list(map(total, solve.rights, solve.components))) for solve in solves]
