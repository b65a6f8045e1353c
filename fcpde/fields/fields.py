"""A state seen as fields: their lines, and the forms, products and right sides of the Plan."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fcpde.bases.galerkin import GalerkinLine, times
from fcpde.bases.quadrature import Quadrature
from fcpde.fields.grid import Grid
from fcpde.fields.state import State
from fcpde.fields.varying_diffusion import VaryingMatrices, varying_matrices
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, ROW, Form, Right, Solve, Sweep
from fcpde.plan.wavevectors import Parameters

Measure = Callable[[Formula, dict[Any, Any]], Any]
# Coefficients [mode, k], and the space of the basis that they are in.
Spectrum = tuple[np.ndarray, int]
Reader = Callable[[int], Spectrum]
# Products are formed this many points at a time, which bounds the temporaries.
POINTS_AT_ONCE = 65_536


class Fields:
    """Spectra are [mode, k]; lines are [mode, point]. It keeps nothing of its own, so it is never out of date."""

    def __init__(self, plan: Plan, state: State, grid: Grid, parameters: Parameters) -> None:
        self.plan, self.state, self.grid, self.parameters = plan, state, grid, parameters
        self.layout, self.line, self.comm = grid.layout, grid.layout.line, grid.comm

    def mean_profile(self, lines: np.ndarray) -> np.ndarray:
        return self.comm.sum(lines[self.layout.wavevectors.gamma == 0].real.sum(axis=0))

    def largest(self, values: np.ndarray) -> float:
        return float(self.comm.max(abs(values).max(initial=0)))

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        negated, highest = self.comm.max([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        return -float(negated), float(highest)

    def not_finite(self) -> list[str]:
        """The names of the fields that are NaN or infinite somewhere on this rank."""
        is_finite = self.state.is_finite()
        return [solve.name for solve in self.plan.solves if not is_finite[list(solve.components)].all()]

    def lines(self, component: int) -> np.ndarray:
        return self.line.restore(self.state.read(component), self.plan.space_of(component))

    def set_lines(self, component: int, lines: np.ndarray, add: bool = False) -> None:
        spectrum = self.line.transform(lines, self.plan.space_of(component))
        self.set_spectrum(component, spectrum + self.state.read(component) if add else spectrum)

    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        """A mode that is its own conjugate loses its imaginary part. No product sees that, so it could grow."""
        spectrum, real = np.where(self.layout.kept(LINE), spectrum, 0), self.layout.is_real
        spectrum[real] = self.line.real_part(spectrum[real])
        self.state.write(component, spectrum)

    def spectrum_of(self, values: np.ndarray) -> np.ndarray:
        return self.line.transform(self.grid.to_lines(values))

    def _read(self, source: int) -> Spectrum:
        return self.state.read(source), self.plan.space_of(source)

    def _by_space(self, form: Form, read: Reader) -> dict[int, np.ndarray]:
        """The sum of the terms that fall into each space."""
        parts: dict[int, np.ndarray] = {}
        for source in sorted({term.source for term in form}):
            spectrum, space = read(source)
            for term in (term for term in form if term.source == source):
                part = spectrum * self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                part, own = self.line.differentiate(part, term.orders[LINE], space), space + term.orders[LINE]
                own %= self.line.spaces
                parts[own] = np.add(parts[own], part, out=part) if own in parts else part
        return parts

    def form_spectrum(self, form: Form, space: int) -> np.ndarray:
        """A form of the state, projected onto a space."""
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
            if term.orders[LINE] == 1 and term.source in varying and (slopes_at := varying[term.source].slopes_at):
                symbol = self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                parts.append(times(read(term.source)[0] * symbol, slopes_at(rule.coordinates)))
            else:
                smooth.append(term)
        parts += [rule.sample(part, space) for space, part in self._by_space(tuple(smooth), read).items()]
        return sum(parts[1:], parts[0])

    def on_grid(
        self,
        sweep: Sweep,
        time: float,
        extra: Sequence[Spectrum] = (),
        measure: Measure = evaluate,
        grid: Grid | None = None,
        with_kinks: bool = False,
    ) -> Iterator[np.ndarray]:
        """Each product, unfiltered, on this grid or another. Sources past the components are those in `extra`.

        `with_kinks` takes the slope of a field whose diffusivity jumps from its flux, which is smooth.
        """
        count, grid = len(self.plan.components), grid or self.grid

        def read(source: int) -> Spectrum:
            return self._read(source) if source < count else extra[source - count]

        inputs: dict[int, np.ndarray] = {}
        for position, product in enumerate(sweep.products):
            wanted = [_inputs_of(later) for later in sweep.products[position:]]
            inputs = {index: values for index, values in inputs.items() if any(index in each for each in wanted)}
            for index in sorted(wanted[0] - set(inputs)):
                inputs[index] = grid.from_lines(self._sampled(sweep.forms[index], read, grid.rule, with_kinks))
            yield self.comm.on_all(functools.partial(self._pointwise, product, inputs, time, measure, grid))

    def _pointwise(
        self, product: Formula, inputs: dict[int, np.ndarray], time: float, measure: Measure, grid: Grid
    ) -> np.ndarray:
        result, coordinates = np.empty(grid.shape), grid.coordinates()
        rows = max(1, POINTS_AT_ONCE // max(1, result[:1].size))
        for start in range(0, len(result), rows):
            block = slice(start, start + rows)
            leaves: dict[Any, Any] = {**self.parameters, **coordinates, TIME: time}
            leaves["coordinate", ROW] = coordinates["coordinate", ROW][block]
            leaves |= {("input", index): values[block] for index, values in inputs.items()}
            result[block] = measure(product, leaves)
        return result

    def round_off_scale(self, right: Right, sweep: Sweep, time: float) -> float:
        """The size that a right side's round-off is relative to, however much its terms cancel."""
        parameters = self.parameters

        def of_form(form: Form, size: Callable[[int], float]) -> float:
            # A derivative multiplies round-off by the largest wavenumber.
            highest = np.array([np.pi / line.spacing for line in self.layout.lines])
            return sum(
                abs(evaluate(term.coefficient, parameters)) * np.prod(highest**term.orders) * size(term.source)
                for term in form
            )

        def of_field(source: int) -> float:
            return self.largest(self.lines(source))

        def of_product(index: int) -> float:
            product = sweep.products[index]
            inputs = {("input", i): of_form(sweep.forms[i], of_field) for i in sorted(_inputs_of(product))}
            measure = functools.partial(round_off_scale, scales=inputs)
            return self.largest(next(self.on_grid(Sweep(sweep.forms, (product,)), time, measure=measure)))

        return of_form(right.linear, of_field) + of_form(right.products, of_product)

    def right_sides(self, solves: Sequence[Solve], sweep: Sweep, time: float) -> list[np.ndarray]:
        """[component, mode, k] for each solve, with the products filtered as in a step."""
        used = sorted({term.source for solve in solves for right in solve.rights for term in right.products})
        line, grid = self.line, self.grid.with_rule(self.line.product_rule)
        values = self.on_grid(Sweep(sweep.forms, tuple(sweep.products[index] for index in used)), time, grid=grid)
        lines = {index: grid.to_lines(product) for index, product in zip(used, values, strict=True)}
        damping = np.outer(self.layout.plane_damping, self.layout.damping(LINE))

        @functools.cache
        def product(index: int, space: int) -> Spectrum:
            return grid.rule.project(lines[index], space) * damping, space

        def total(right: Right, space: int) -> np.ndarray:
            result = self.form_spectrum(right.linear, space)
            # A product is projected onto the space that its derivatives then take to that of the field.
            for own in range(line.spaces):
                terms = tuple(term for term in right.products if (own + term.orders[LINE]) % line.spaces == space)
                result += self._by_space(terms, functools.partial(product, space=own)).get(space, 0)
            return result

        return [np.array(list(map(total, solve.rights, map(self.plan.space_of, solve.components)))) for solve in solves]

    def rates(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """dt v + grad q for evolved solves."""
        rates = self.right_sides(solves, self.plan.evolution.sweep, time)
        for solve, parts in zip(solves, rates, strict=True):
            for rate, component in zip(parts, solve.components, strict=True):
                rate -= self.form_spectrum(solve.operator_on(component), self.plan.space_of(component))
            if solve.varying is not None:
                across, along = self._varying()[solve.components[0]].operator()
                spectrum, gamma = self.state.read(solve.components[0]), self.layout.wavevectors.gamma[:, None]
                parts[0] -= times(spectrum, across) + gamma**2 * times(spectrum, along)
        return rates


def _inputs_of(formula: Formula) -> set[int]:
    return {index for kind, index in formula.leaves if kind == "input"}
