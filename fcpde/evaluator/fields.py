"""Read and write the state as fields: expressions on the grid, multipliers, and projections."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fcpde.evaluator.grid import Grid
from fcpde.evaluator.mode_solver import ModeSolver
from fcpde.evaluator.stepper import Stepper
from fcpde.evaluator.wavevectors import Wavevectors
from fcpde.evaluator.world import World
from fcpde.plan.formula import TIME, Formula, evaluate
from fcpde.plan.records import LINE, ROW, Form, Right, Solve, Sweep

Reader = Callable[[int], np.ndarray]
# Products are formed this many points at a time, which bounds the temporaries.
POINTS_AT_ONCE = 65_536
# In grid spacings.
PROJECTION_LAYER = 4


class Fields:
    """Spectra are [mode, k]; lines are [mode, point]."""

    def __init__(self, stepper: Stepper, world: World, threads: int) -> None:
        self._stepper, self._storage = stepper, stepper.storage
        self._world = world
        self.layout, self.line = stepper.layout, stepper.layout.line
        self.grid = Grid(self.layout, world, threads)
        self.mean_mode = Wavevectors.repeated(0.0, 0.0, 1)

    def mean_profile(self, lines: np.ndarray) -> np.ndarray:
        return self._world.sum(lines[self.layout.wavevectors.gamma == 0].real.sum(axis=0))

    def largest(self, values: np.ndarray) -> float:
        return float(self._world.max(abs(values).max(initial=0)))

    def lines(self, component: int) -> np.ndarray:
        return self.line.restore(self._storage.read(component))

    def set_lines(self, component: int, lines: np.ndarray) -> None:
        self._storage.write(component, self.line.transform(lines) * self.layout.kept(LINE))
        self._stepper.invalidate()

    def spectrum_of(self, values: np.ndarray) -> np.ndarray:
        return self.line.transform(self.grid.to_lines(values))

    def form_spectrum(self, form: Form, read: Reader) -> np.ndarray:
        result = np.zeros((self.layout.modes.shape[1], self.line.size), dtype=complex)
        for source in sorted({term.source for term in form}):
            spectrum = read(source)
            for term in form:
                if term.source == source:
                    order = term.orders[LINE]
                    part = spectrum * self.layout.wavevectors.symbol(term, self._storage.parameters)[:, None]
                    result += np.multiply(part, 1j**order * self.line.wavenumbers(order), out=part) if order else part
        return result

    def on_grid(self, sweep: Sweep, time: float, extra: Sequence[np.ndarray] = ()) -> Iterator[np.ndarray]:
        """Each product, unfiltered. Sources past the components are the spectra in `extra`."""
        count = len(self._stepper.plan.components)

        def read(source: int) -> np.ndarray:
            return self._storage.read(source) if source < count else extra[source - count]

        inputs: dict[int, np.ndarray] = {}
        for position, product in enumerate(sweep.products):
            wanted = [_inputs_of(later) for later in sweep.products[position:]]
            inputs = {index: values for index, values in inputs.items() if any(index in each for each in wanted)}
            for index in sorted(wanted[0] - set(inputs)):
                inputs[index] = self.grid.from_lines(self.line.restore(self.form_spectrum(sweep.forms[index], read)))
            yield self._pointwise(product, inputs, time)

    def _pointwise(self, product: Formula, inputs: dict[int, np.ndarray], time: float) -> np.ndarray:
        result, coordinates = np.empty(self.grid.shape), self.grid.coordinates()
        rows = max(1, POINTS_AT_ONCE // max(1, result[:1].size))
        for start in range(0, len(result), rows):
            block = slice(start, start + rows)
            leaves: dict[Any, Any] = {**self._storage.parameters, **coordinates, TIME: time}
            leaves["coordinate", ROW] = coordinates["coordinate", ROW][block]
            leaves |= {("input", index): values[block] for index, values in inputs.items()}
            result[block] = evaluate(product, leaves)
        return result

    def _solver(self, solve: Solve, rate_squared: np.ndarray | None = None) -> ModeSolver:
        return ModeSolver(solve, self.line, self.layout.wavevectors, self._storage.parameters, 0.0, rate_squared)

    def projected(self, solve: Solve, lines: np.ndarray, time: float) -> np.ndarray:
        """lines[component], changed to meet the solve's constraint and wall conditions."""
        data = self._stepper.tables[solve.components].wall_data.at(time)
        data[:, [not condition.terms for condition in solve.conditions]] = 0
        # Changing the wall point alone would leave a divergence there; a resolved layer does not.
        gamma, rate = self.layout.wavevectors.gamma, 1 / (PROJECTION_LAYER * self.line.spacing)
        layers = np.where(gamma > 0, gamma**2 + rate**2, np.finfo(float).max ** 0.5) if solve.multiplier else None
        return self._solver(solve, layers).solve(self.line.transform(lines), data, self.lines)[0]

    def right_sides(self, solves: Sequence[Solve], sweep: Sweep, time: float) -> list[np.ndarray]:
        """[component, mode, k] for each solve, with the products filtered as in a step."""
        used = sorted({term.source for solve in solves for right in solve.rights for term in right.products})
        values = self.on_grid(Sweep(sweep.forms, tuple(sweep.products[index] for index in used)), time)
        damping = np.outer(self.layout.plane_damping, self.layout.damping(LINE))
        products = {index: self.spectrum_of(product) * damping for index, product in zip(used, values, strict=True)}

        def total(right: Right) -> np.ndarray:
            return self.form_spectrum(right.linear, self._storage.read) + self.form_spectrum(
                right.products, products.__getitem__
            )

        return [np.array([total(right) for right in solve.rights]) for solve in solves]

    def rates(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """dt v + grad q for evolved solves."""
        rates = self.right_sides(solves, self._stepper.plan.evolution.sweep, time)
        for solve, parts in zip(solves, rates, strict=True):
            for rate, component in zip(parts, solve.components, strict=True):
                rate -= self.form_spectrum(solve.operator_on(component), self._storage.read)
        return rates

    def multiplier(self, solve: Solve, time: float) -> np.ndarray:
        """The spectrum of the multiplier now. For an evolved field it keeps the constraint and conditions true."""
        if solve.evolved:
            lines = self._constrained_rates(solve, time)[1]
        else:
            (sweep,) = (phase.sweep for phase in self._stepper.plan.updates if solve in phase.solves)
            data = self._stepper.tables[solve.components].wall_data.at(time)
            lines = self._solver(solve).solve(self.right_sides([solve], sweep, time)[0], data, self.lines)[1]
        if all(condition.terms for condition in solve.conditions):
            mean = self.layout.wavevectors.gamma == 0
            lines[mean] -= (lines[mean] @ self.line.mean_weights())[:, None]
        return self.line.transform(lines)

    def _constrained_rates(self, solve: Solve, time: float) -> tuple[np.ndarray, np.ndarray]:
        plan = self._stepper.plan
        (rates,) = self.rates([solve], time)

        def other(component: int) -> np.ndarray:
            owner = next(solve for solve in plan.solves if component in solve.components)
            return np.asarray(self._constrained_rates(owner, time)[0][owner.components.index(component)])

        data = self._stepper.tables[solve.components].wall_data.rates_at(time, self._stepper.last_step / 16 or 1e-6)
        return self._solver(solve).solve(rates, data, other)


def _inputs_of(formula: Formula) -> set[int]:
    return {index for kind, index in formula.leaves if kind == "input"}
