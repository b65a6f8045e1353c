"""The fields of a box with at most one walled axis: their lines, and the right sides of the Plan."""

import functools
import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.bases.line import Line
from fcpde.bases.padding import mode_numbers
from fcpde.bases.quadrature import Quadrature
from fcpde.bases.wall_gaps import gap_of
from fcpde.fields.fields import Fields, Spectrum
from fcpde.fields.line_grid import LineGrid
from fcpde.fields.state import LineState
from fcpde.fields.varying_diffusion import VaryingMatrices, varying_matrices
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW, Form, Right, Solve, Sweep
from fcpde.plan.wavevectors import Parameters

Reader = Callable[[int], Spectrum]
# With fewer values than this in all, calls cost more than arithmetic, so fields are transformed together.
FEW_VALUES = 2**15


class LineFields(Fields):
    """Spectra are [mode, k]; lines are [mode, point]."""

    state: LineState
    grid: LineGrid

    def __init__(self, plan: Plan, state: LineState, grid: LineGrid, parameters: Parameters) -> None:
        super().__init__(plan, state, grid, grid.layout, parameters)
        self.line, self._spaces = grid.layout.line, [plan.space_of(each) for each in range(len(plan.components))]
        self._dropped, self._real_modes = np.flatnonzero(~self.layout.kept(LINE)), np.flatnonzero(self.layout.is_real)

    def mean_profile(self, lines: np.ndarray) -> np.ndarray:
        return self.comm.sum(lines[self.layout.wavevectors.gamma == 0].real.sum(axis=0))

    def lines(self, component: int) -> np.ndarray:
        return self.line.restore(self.state.read(component), self._spaces[component])

    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        return self.line.transform(self.grid.to_lines(values), self._spaces[component])

    def _are_few(self, count: int) -> bool:
        return self.comm.size == 1 and isinstance(self.line, Line) and count * math.prod(self.grid.shape) <= FEW_VALUES

    def transforms(self, values: list[np.ndarray], components: Sequence[int]) -> list[np.ndarray]:
        if len(values) > 1 and self._are_few(len(values)):
            return list(self.line.transform(self.grid.to_lines(np.array(values))))
        return super().transforms(values, components)

    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        return self.grid.from_lines(self.line.restore(spectrum, self._spaces[component]))

    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        """A mode that is its own conjugate loses its imaginary part. No product sees that, so it could grow."""
        spectrum, real = np.array(spectrum), self._real_modes
        if self._dropped.size:
            spectrum[:, self._dropped] = 0
        spectrum[real] = self.line.real_part(spectrum.take(real, axis=0))
        self.state.write(component, spectrum)

    def spectrum_of(self, values: np.ndarray) -> Spectrum:
        return self.line.transform(self.grid.to_lines(values)), 0

    def multiplier_spectrum(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Spectrum:
        grid, space = self.product_grid, self.plan.multiplier_space
        if head is not None:
            lines = grid.to_lines(head)
            lines[self.layout.wavevectors.gamma == 0] -= self.mean_profile(lines) @ grid.rule.weights
            spectrum = spectrum - grid.rule.project(lines, space)
        return spectrum, space

    @property
    def product_grid(self) -> LineGrid:
        return self.grid.for_products

    def averaging_grid(self, axes: Collection[int]) -> LineGrid:
        return self.grid.with_rule(self.mean_rule()) if LINE in axes else self.grid

    def scalar_mean(self, component: int) -> float:
        return float(self.mean_profile(self.state.read(component, slice(1)))[0])

    def add_constant(self, component: int, value: float) -> None:
        spectrum = self.state.read(component)
        spectrum[self.layout.wavevectors.gamma == 0, 0] += value
        self.state.write(component, spectrum)

    def mean_square(self, spectrum: np.ndarray, component: int) -> float:
        squares = abs(self.line.restore(spectrum, self._spaces[component])) ** 2
        return float(self.comm.sum(squares @ self.line.mean_weights() @ self.layout.parseval_weights))

    def norm_weights(self, component: int) -> np.ndarray:
        line, along = self.line, np.full(self.line.size, 1 / self.line.size)
        if isinstance(line, GalerkinLine):
            along = np.append(np.ones(line.points), [line.carried_weight(self._spaces[component])] * 2)
        return np.outer(np.sqrt(self.layout.parseval_weights), along)

    def periodic_derivative(
        self, spectrum: np.ndarray, component: int, axis: int, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        return np.asarray(1j * factors * self.periodic_wavenumbers(axis) * spectrum)

    def periodic_wavenumbers(self, axis: int) -> np.ndarray:
        if axis == LINE:
            return self.line.wavenumbers(1)
        return self.layout.wavevectors.power(axis, 1)[:, None]

    def checksum(self, component: int) -> tuple[float, float]:
        layout, spectrum = self.layout, self.state.read(component)
        row, column = (mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN))
        # The weights are even, so it does not matter which of two conjugate modes a rank holds.
        across, along = np.cos(row + np.sqrt(2) * column), np.cos(mode_numbers(self.line.size))
        return np.vdot(spectrum, spectrum).real, across @ spectrum.real @ along

    def _read(self, source: int) -> Spectrum:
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
                part, own = self.line.differentiate(part, term.orders[LINE], space), space + term.orders[LINE]
                own %= self.line.spaces
                parts[own] = np.add(parts[own], part, out=part) if own in parts else part
        return parts

    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        space = self._spaces[component]
        zero = np.zeros((self.layout.mode_count, self.line.size), dtype=complex)
        return sum(
            (self.line.convert(part, own, space) for own, part in self._by_space(form, self._read).items()), zero
        )

    def _varying(self) -> dict[int, VaryingMatrices]:
        """For each component whose diffusivity varies across the walls."""
        line = self.line
        return {
            solve.components[0]: varying_matrices(solve.varying, line, self.parameters)
            for solve in self.plan.solves
            if solve.varying is not None and isinstance(line, GalerkinLine)
        }

    def mean_rule(self) -> Quadrature:
        """Along the line, and with the jumps of any diffusivity."""
        jumps = tuple(sorted({z for matrices in self._varying().values() for z in matrices.jumps}))
        return self.line.layered_rule(jumps) if jumps and isinstance(self.line, GalerkinLine) else self.line.mean_rule

    def _sampled(self, form: Form, read: Reader, rule: Quadrature, with_kinks: bool) -> np.ndarray:
        varying, parts, smooth = self._varying() if with_kinks else {}, [], []
        for term in form:
            is_slope = term.orders[LINE] == 1 and not term.gap
            if is_slope and term.source in varying and (slopes_at := varying[term.source].slopes_at):
                symbol = self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                parts.append(times(read(term.source)[0] * symbol, slopes_at(rule.coordinates)))
            else:
                smooth.append(term)
        parts += [rule.sample(part, space) for space, part in self._by_space(tuple(smooth), read).items()]
        return sum(parts[1:], parts[0])

    def _reader(self, extra: Sequence[Spectrum]) -> Reader:
        count = len(self.plan.components)
        return lambda source: self._read(source) if source < count else extra[source - count]

    def _form_values(self, form: Form, extra: Sequence[Spectrum], grid: LineGrid, with_kinks: bool) -> np.ndarray:
        return grid.from_lines(self._sampled(form, self._reader(extra), grid.rule, with_kinks))

    def _together(self, forms: Sequence[Form], extra: Sequence[Spectrum], grid: LineGrid) -> np.ndarray | None:
        if not self._are_few(len(forms)):
            return None
        read = self._reader(extra)
        return grid.from_lines(grid.rule.sample(np.array([self._by_space(form, read)[0] for form in forms]), 0))

    def right_sides(self, solves: Sequence[Solve], sweep: Sweep, time: float) -> list[np.ndarray]:
        """[component, mode, k] for each solve, with the products dealiased as in a step."""
        used = sorted({term.source for solve in solves for right in solve.rights for term in right.products})
        line, grid = self.line, self.product_grid
        values = self._products(sweep, used, time)
        lines = {index: grid.to_lines(product) for index, product in zip(used, values, strict=True)}
        damping = np.outer(self.layout.plane_damping, self.layout.damping(LINE))

        @functools.cache
        def product(index: int, space: int) -> Spectrum:
            return grid.rule.project(lines[index], space) * damping, space

        def total(right: Right, component: int) -> np.ndarray:
            result, space = self.form_spectrum(right.linear, component), self._spaces[component]
            # A product is projected onto the space that its derivatives then take to that of the field.
            for own in range(line.spaces):
                terms = tuple(term for term in right.products if (own + term.orders[LINE]) % line.spaces == space)
                result += self._by_space(terms, functools.partial(product, space=own)).get(space, 0)
            return result

        return [np.array(list(map(total, solve.rights, solve.components))) for solve in solves]

    def rates(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """dt v + grad q for evolved solves."""
        rates = self.right_sides(solves, self.plan.evolution.sweep, time)
        for solve, parts in zip(solves, rates, strict=True):
            for rate, component in zip(parts, solve.components, strict=True):
                rate -= self.form_spectrum(solve.operator_on(component), component)
            if solve.varying is not None:
                across, along = self._varying()[solve.components[0]].operator()
                spectrum, gamma = self.state.read(solve.components[0]), self.layout.wavevectors.gamma[:, None]
                parts[0] -= times(spectrum, across) + gamma**2 * times(spectrum, along)
        return rates
