"""A state seen as fields: their lines, and the forms, products and right sides of the Plan."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fcpde.fields.grid import Grid
from fcpde.fields.state import State
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, ROW, Form, Right, Solve, Sweep
from fcpde.plan.wavevectors import Parameters

Measure = Callable[[Formula, dict[Any, Any]], Any]
Reader = Callable[[int], np.ndarray]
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
        return self.line.restore(self.state.read(component))

    def set_lines(self, component: int, lines: np.ndarray) -> None:
        self.state.write(component, np.where(self.layout.kept(LINE), self.line.transform(lines), 0))

    def set_real_lines(self, component: int, lines: np.ndarray) -> None:
        """Drop the imaginary part of each mode that is its own conjugate. No product sees it, so it could grow."""
        self.set_lines(component, np.where(self.layout.is_real[:, None], lines.real, lines))

    def spectrum_of(self, values: np.ndarray) -> np.ndarray:
        return self.line.transform(self.grid.to_lines(values))

    def form_spectrum(self, form: Form, read: Reader) -> np.ndarray:
        result = np.zeros((self.layout.mode_count, self.line.size), dtype=complex)
        for source in sorted({term.source for term in form}):
            spectrum = read(source)
            for term in form:
                if term.source == source:
                    order = term.orders[LINE]
                    part = spectrum * self.layout.wavevectors.symbol(term, self.parameters)[:, None]
                    result += np.multiply(part, 1j**order * self.line.wavenumbers(order), out=part) if order else part
        return result

    def on_grid(
        self, sweep: Sweep, time: float, extra: Sequence[np.ndarray] = (), measure: Measure = evaluate
    ) -> Iterator[np.ndarray]:
        """Each product, unfiltered. Sources past the components are the spectra in `extra`."""
        count = len(self.plan.components)

        def read(source: int) -> np.ndarray:
            return self.state.read(source) if source < count else extra[source - count]

        inputs: dict[int, np.ndarray] = {}
        for position, product in enumerate(sweep.products):
            wanted = [_inputs_of(later) for later in sweep.products[position:]]
            inputs = {index: values for index, values in inputs.items() if any(index in each for each in wanted)}
            for index in sorted(wanted[0] - set(inputs)):
                inputs[index] = self.grid.from_lines(self.line.restore(self.form_spectrum(sweep.forms[index], read)))
            yield self.comm.on_all(functools.partial(self._pointwise, product, inputs, time, measure))

    def _pointwise(self, product: Formula, inputs: dict[int, np.ndarray], time: float, measure: Measure) -> np.ndarray:
        result, coordinates = np.empty(self.grid.shape), self.grid.coordinates()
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
        values = self.on_grid(Sweep(sweep.forms, tuple(sweep.products[index] for index in used)), time)
        damping = np.outer(self.layout.plane_damping, self.layout.damping(LINE))
        products = {index: self.spectrum_of(product) * damping for index, product in zip(used, values, strict=True)}

        def total(right: Right) -> np.ndarray:
            return self.form_spectrum(right.linear, self.state.read) + self.form_spectrum(
                right.products, products.__getitem__
            )

        return [np.array([total(right) for right in solve.rights]) for solve in solves]

    def rates(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """dt v + grad q for evolved solves."""
        rates = self.right_sides(solves, self.plan.evolution.sweep, time)
        for solve, parts in zip(solves, rates, strict=True):
            for rate, component in zip(parts, solve.components, strict=True):
                rate -= self.form_spectrum(solve.operator_on(component), self.state.read)
        return rates


def _inputs_of(formula: Formula) -> set[int]:
    return {index for kind, index in formula.leaves if kind == "input"}
