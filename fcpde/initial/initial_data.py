"""Put values into the state, and project them if they break a constraint or a wall condition."""

import functools
from typing import Any

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.solvability import Solvability
from fcpde.errors import ProblemError
from fcpde.fields.fields import Fields
from fcpde.initial.noise import Noise, random_lines
from fcpde.initial.wall_noise import Walls
from fcpde.language.equation import Eq
from fcpde.language.expressions import Expression, as_expression, components, is_vector, quote
from fcpde.language.operators import dot
from fcpde.language.symbols import COORDINATES
from fcpde.plan.records import Solve
from fcpde.stepping.stepper import Stepper

# A smaller share of a field's range is left to the first stage: it is at the level of the error in space.
NOTICEABLE_CHANGE = 1e-5
# As a share of the field's largest value, which may be mostly an offset.
ROUND_OFF = 1e-12


class InitialData:
    def __init__(
        self, compilation: Compilation, fields: Fields, evaluator: Evaluator, solvability: Solvability, stepper: Stepper
    ) -> None:
        self._compilation, self._plan, self._fields, self._comm = compilation, fields.plan, fields, fields.comm
        self._evaluator, self._order, self._solvability = evaluator, evaluator.order, solvability
        self._clock, self._solvers = stepper.clock, {solver.solve.components: solver for solver in stepper.solvers}
        self._unprojected: set[int] = set()
        self._unreconstructed: set[int] = set()

    def assign(self, field: Any, value: Any, add: bool) -> None:
        """Nothing changes unless the whole value is good."""
        field = as_expression(field, "The field to set")
        sources, fields = self._sources(field), self._fields
        if isinstance(value, Noise):
            # Noise is exact, so only what it is added to may need projecting.
            noise = self._noise(field, sources, value)
            self._write(sources, [np.zeros_like(part) for part in noise], add)
            for source, part in zip(sources, noise, strict=True):
                fields.set_lines(source, part, add=True)
        else:
            self._write(sources, self._given(field, value), add)
        if not add:
            self._solvability.forget(sources)

    def _write(self, sources: list[int], lines: list[np.ndarray], add: bool) -> None:
        fields = self._fields
        for source, new in zip(sources, lines, strict=True):
            fields.set_lines(source, new, add)
        self._unprojected |= set(sources)
        # A field that is set in parts, or whose conditions use another field, waits for the run.
        for solve in self._plan.evolution.solves:
            involved = {*solve.components, *(term.source for c in solve.conditions for term in c.terms)}
            if involved <= set(sources):
                self._project(solve)

    def forget(self) -> None:
        self._unprojected.clear()
        self._unreconstructed.clear()

    def project_all(self) -> None:
        """For fields that came from another grid or problem."""
        for solve in self._plan.evolution.solves:
            self._project(solve)

    def project_pending(self) -> None:
        for solve in self._plan.evolution.solves:
            if self._unprojected & set(solve.components):
                self._project(solve)
            if self._unreconstructed & set(solve.components):
                self._reconstruct(solve)

    def _sources(self, field: Expression) -> list[int]:
        compilation = self._compilation
        space = compilation.space
        evolved = {
            space.fields[index]: index for group in compilation.groups if group.evolved for index in group.fields
        }
        for part in components(field):
            if part not in evolved:
                names = ", ".join(solve.name for solve in compilation.plan.evolution.solves)
                raise ProblemError(
                    f"{quote(part)} cannot be set: only parameters, and fields with a dt in their equation, can "
                    f"({names}). All else is computed from them."
                )
        return [compilation.sources[evolved[part]] for part in components(field)]

    def _given(self, field: Expression, value: Any) -> list[np.ndarray]:
        role = f"The value for {quote(field)}"
        if _is_array(value):
            arrays = self._checked_array(
                value, (3, *self._order.shape) if is_vector(field) else self._order.shape, role
            )
            grids: Any = (
                self._order.to_plan(part)[self._fields.grid.region]
                for part in (arrays if is_vector(field) else [arrays])
            )
        else:
            grids = self._evaluator.components(Eq(field, as_expression(value, role)).rhs)
        lines = []
        for part, values in zip(components(field), grids, strict=True):
            self._comm.on_all(functools.partial(self._check_finite, part, values))
            lines.append(self._fields.grid.to_lines(values))
        return lines

    def _check_finite(self, part: sp.Expr, values: np.ndarray) -> None:
        if not np.isfinite(values).all():
            local = np.argwhere(~np.isfinite(values))[0]
            index = tuple(int(local[axis] + self._fields.grid.region[axis].start) for axis in self._order.axes)
            kind = "NaN" if np.isnan(values[*local]) else "infinite"
            raise ProblemError(f"The value for {quote(part)} is {kind} at index {index}. Give finite values.")

    def _checked_array(self, value: Any, shape: tuple[int, ...], role: str) -> np.ndarray:
        try:
            array = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else np.asarray(value)
        except ValueError:
            raise ProblemError(f"{role} has parts of different shapes. Give one array of shape {shape}.") from None
        if array.dtype.kind not in "biuf":
            raise ProblemError(f"{role} has dtype {array.dtype}. Fields are real: give real numbers.")
        if array.shape != shape:
            raise ProblemError(
                f"{role} has shape {array.shape}, but the grid needs {shape}: axes in the order x, y, z, "
                "and a vector's component first."
            )
        return array

    def _noise(self, field: Expression, sources: list[int], noise: Noise) -> list[np.ndarray]:
        fields, state, space = self._fields, self._fields.state, self._compilation.space
        ordered = [sources[COORDINATES.index(c)] for c in space.coordinates] if is_vector(field) else sources
        conditions = [
            c for solve in self._plan.solves if set(solve.components) & set(sources) for c in solve.conditions
        ]
        drawn = random_lines(noise, fields.layout, Walls(ordered, conditions, fields.parameters))
        lines = [drawn[ordered.index(source)] for source in sources]
        if not self._fields.largest(drawn):
            advice = " Between walls, the slowest variation across the gap counts toward a mode's wavenumber."
            raise ProblemError(
                f"Noise for {quote(field)} has no mode of this grid in its band {noise.band}. Widen it."
                + (advice if fields.layout.line.walled else "")
            )
        measured = field if noise.of is None else noise.of
        before = [state.read(source) for source in sources]
        try:
            for source, new in zip(sources, lines, strict=True):
                self._fields.set_lines(source, new)
            square = dot(measured, measured) if is_vector(measured) else measured**2
            energy = self._evaluator.mean(square) / 2
        finally:
            for source, spectrum in zip(sources, before, strict=True):
                state.write(source, spectrum)
        if not energy > 0:
            raise ProblemError(f"Noise for {quote(field)} gives {quote(measured)} no energy. Choose another `of`.")
        return [part * np.sqrt(noise.energy / energy) for part in lines]

    def _project(self, solve: Solve) -> None:
        self._unprojected -= set(solve.components)
        self._unreconstructed |= set(solve.components)
        if solve.multiplier is None and not solve.conditions:
            return
        projected = self._solvers[solve.components].projected(self._fields, self._clock.time)
        if description := self._replace(solve, projected):
            demands = {"its constraint": solve.multiplier, "its wall conditions": solve.conditions}
            broken = " and ".join(filter(demands.get, demands))
            self._comm.warn(f"{solve.name} was projected to meet {broken}. That changed it by {description}.")

    def _reconstruct(self, solve: Solve) -> None:
        self._unreconstructed -= set(solve.components)
        if (spectra := self._solvers[solve.components].reconstructed(self._fields, self._clock.time)) is not None:
            self._replace(solve, spectra)

    def _replace(self, solve: Solve, spectra: np.ndarray) -> str | None:
        """Store new spectra, unless they would only add error. If they differ noticeably, say by how much."""
        fields, changes, ranges = self._fields, [], []
        for component, spectrum in zip(solve.components, spectra, strict=True):
            given, new = fields.lines(component), fields.line.restore(spectrum, self._plan.space_of(component))
            changes.append(fields.largest(fields.grid.from_lines(new - given)))
            ranges.append(fields.extremes(fields.grid.from_lines(given)))
        change, extremes = max(changes), np.array(ranges)
        is_noticeable = change > NOTICEABLE_CHANGE * np.ptp(extremes, axis=1).max() + ROUND_OFF * abs(extremes).max()
        if is_noticeable or self._solvers[solve.components].projects_exactly:
            for component, spectrum in zip(solve.components, spectra, strict=True):
                fields.set_spectrum(component, spectrum)
        if not is_noticeable:
            return None
        return f"up to {change:.2g}, where the values given run from {extremes.min():.6g} to {extremes.max():.6g}"


def _is_array(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) != 3 or any(map(_is_array, value))
    return not isinstance(value, sp.Basic | sp.MatrixBase) and np.ndim(value) > 0 and np.shape(value) != (3,)
