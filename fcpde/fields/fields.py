"""Read and write the state as fields: expressions on the grid, multipliers, and projections."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fcpde.fields.grid import Grid
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import TIME, Formula, evaluate, number
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.records import LINE, ROW, Form, Right, Solve, Sweep
from fcpde.plan.wavevectors import Wavevectors
from fcpde.solvers.mode_solver import ModeSolver
from fcpde.solvers.wall_stress import mean_force_error
from fcpde.stepping.stepper import Stepper

Measure = Callable[[Formula, dict[Any, Any]], Any]
Reader = Callable[[int], np.ndarray]
# Products are formed this many points at a time, which bounds the temporaries.
POINTS_AT_ONCE = 65_536
# In grid spacings.
PROJECTION_LAYER = 4


class Fields:
    """Spectra are [mode, k]; lines are [mode, point]."""

    def __init__(self, stepper: Stepper, comm: Communicator, threads: int) -> None:
        self._stepper, self._storage = stepper, stepper.storage
        self._comm = comm
        self.layout, self.line = stepper.layout, stepper.layout.line
        self.grid = Grid(self.layout, comm, threads)
        self.mean_mode = Wavevectors.repeated(0.0, 0.0, 1)

    def mean_profile(self, lines: np.ndarray) -> np.ndarray:
        return self._comm.sum(lines[self.layout.wavevectors.gamma == 0].real.sum(axis=0))

    def largest(self, values: np.ndarray) -> float:
        return float(self._comm.max(abs(values).max(initial=0)))

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        negated, highest = self._comm.max([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        return -float(negated), float(highest)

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

    def on_grid(
        self, sweep: Sweep, time: float, extra: Sequence[np.ndarray] = (), measure: Measure = evaluate
    ) -> Iterator[np.ndarray]:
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
            yield self._comm.on_all(functools.partial(self._pointwise, product, inputs, time, measure))

    def _pointwise(self, product: Formula, inputs: dict[int, np.ndarray], time: float, measure: Measure) -> np.ndarray:
        result, coordinates = np.empty(self.grid.shape), self.grid.coordinates()
        rows = max(1, POINTS_AT_ONCE // max(1, result[:1].size))
        for start in range(0, len(result), rows):
            block = slice(start, start + rows)
            leaves: dict[Any, Any] = {**self._storage.parameters, **coordinates, TIME: time}
            leaves["coordinate", ROW] = coordinates["coordinate", ROW][block]
            leaves |= {("input", index): values[block] for index, values in inputs.items()}
            result[block] = measure(product, leaves)
        return result

    def round_off_scale(self, right: Right, sweep: Sweep, time: float) -> float:
        """The size that a right side's round-off is relative to, however much its terms cancel."""
        parameters = self._storage.parameters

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

    def _solver(self, solve: Solve, mu_squared: np.ndarray | None = None, waived: Sequence[int] = ()) -> ModeSolver:
        arguments = solve, self.line, self.layout.wavevectors, self._storage.parameters, 0.0, mu_squared, waived
        return self._comm.on_all(lambda: ModeSolver(*arguments))

    def _data_for_projection(self, solve: Solve, time: float) -> np.ndarray:
        data = self._stepper.tables[solve.components].wall_data.at(time)
        data[:, [not condition.terms for condition in solve.conditions]] = 0
        return data

    def reconstructed(self, solve: Solve, lines: np.ndarray, time: float) -> np.ndarray:
        """lines[component], with the wall points changed to meet every condition, as in an explicit stage."""
        data = self._data_for_projection(solve, time)
        return self._solver(solve).solve(self.line.transform(lines), data, self.lines)[0]

    def projected(self, solve: Solve, lines: np.ndarray, time: float) -> np.ndarray:
        """lines[component], changed to meet the solve's constraint, and its conditions on values at the walls.

        A condition on a derivative across the wall is left to diffusion, which meets it at once without a jump.
        """
        data = self._data_for_projection(solve, time)
        modes, conditions, waived = self.layout.wavevectors, list(solve.conditions), []
        normal = set(solve.components[-1:] if solve.multiplier else ())

        def values(source: int) -> np.ndarray:
            return lines[solve.components.index(source)] if source in solve.components else self.lines(source)

        for index, condition in enumerate(solve.conditions):
            steep = {term.source for term in condition.terms if term.orders[LINE] and term.source in solve.components}
            if steep - normal and solve.layered:
                waived.append(index)
            elif steep:
                # The normal component has no layer to leave out, so its condition keeps the value that it has.
                conditions[index] = replace(condition, data=number(1))
                data[:, index] = sum(
                    modes.symbol(term, self._storage.parameters)
                    * self.line.at_wall(values(term.source), condition.side, term.orders[LINE])
                    for term in condition.terms
                )
        # Changing the wall point alone would leave a divergence there; a resolved layer does not.
        gamma, rate = modes.gamma, 1 / (PROJECTION_LAYER * self.line.spacing)
        layers = np.where(gamma > 0, gamma**2 + rate**2, np.finfo(float).max ** 0.5) if solve.multiplier else None
        solver = self._solver(replace(solve, conditions=tuple(conditions)), layers, waived)
        return solver.solve(self.line.transform(lines), data, self.lines)[0]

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
        modes, wall_data = self.layout.wavevectors, self._stepper.tables[solve.components].wall_data
        if solve.multiplier is not None and solve.layered:
            parameters, data = self._storage.parameters, wall_data.at(time)
            error = mean_force_error(solve, self.line, modes, parameters, data, self._storage.read)
            # Only a long wave feels a force near the wall as a uniform one.
            rates[:, :, 0] += self.line.size * error / (1 + (modes.gamma * self.line.length) ** 4)

        def other(component: int) -> np.ndarray:
            owner = next(solve for solve in plan.solves if component in solve.components)
            return np.asarray(self._constrained_rates(owner, time)[0][owner.components.index(component)])

        return self._solver(solve).solve(rates, wall_data.rates_at(time), other)


def _inputs_of(formula: Formula) -> set[int]:
    return {index for kind, index in formula.leaves if kind == "input"}
