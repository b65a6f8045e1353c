"""Put values into the state, and project them if they break a constraint or a wall condition.

What happens to a value depends on which conditions it breaks:

- Only conditions on a derivative across the wall: Neumann, Robin, the zero stress of `FreeSlip`, `Vacuum`,
  `PseudoVacuum`: It is kept. Diffusion meets the condition from the first step on, as it would in nature.
- A condition on a value at the wall, or zero divergence: It is *projected*: changed to a nearby field that meets them.
  A warning gives the size of the change.
- Both kinds: The projection mends the second kind, and leaves the first to diffusion.

Projection takes the gradient part out of a solenoidal vector. In collocation it changes a scalar on the wall points
alone, and mends tangential values in a layer that decays over 4 grid spacings. The Galerkin method takes the nearest
field in mean square. A vector that is set component by component is projected when the run starts. A change below 1e-5
of the field's range (highest value less lowest) is left to the first step, so neither units nor an offset such as 300 K
decide the matter.

Where diffusion is explicit, as in the `rk` schemes, the run begins by giving the wall points the values that meet the
conditions on derivatives. So does the Galerkin method. A solenoidal vector's pressure or gauge acts at once, so there a
condition on the normal component, as in `Vacuum`, adds a gradient to the field when the run starts.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from fcpde.clock import Clock
from fcpde.compiler.compilation import Compilation
from fcpde.core.solver import Solution
from fcpde.diagnostics.evaluator import MOST_QUERIES_KEPT, Evaluator
from fcpde.diagnostics.solvability import Solvability
from fcpde.errors import ProblemError
from fcpde.initial.labelled import axis_names, in_grid_order
from fcpde.initial.targets import Target, follower_forms, targets_of
from fcpde.language.equation import Eq
from fcpde.language.expressions import (
    Expression,
    as_expression,
    component_shape,
    components,
    is_tensor,
    is_vector,
    quote,
    rank_of,
)
from fcpde.language.noise import Noise
from fcpde.language.symbols import COORDINATES
from fcpde.plan.records import Form, Solve
from fcpde.stepping.stepper import Stepper
from fcpde.twins import HasTwin

# A smaller share of a field's range is left to the first stage: it is at the level of the error in space.
NOTICEABLE_CHANGE = 1e-5
# As a share of the field's largest value, which may be mostly an offset.
ROUND_OFF = 1e-12


class InitialData(HasTwin):
    def __init__(
        self, compilation: Compilation, evaluator: Evaluator, solvability: Solvability, stepper: Stepper
    ) -> None:
        self._compilation = compilation
        self._plan = stepper.plan
        self._fields = stepper.fields
        self._comm = stepper.fields.comm
        self._evaluator = evaluator
        self._order = evaluator.order
        self._solvability = solvability
        self._clock = stepper.clock
        self._solvers = {solver.solve.components: solver for solver in stepper.solvers}
        self._stepper = stepper
        self._followers = follower_forms(compilation)
        self._has_new_values = True
        self._unprojected: set[int] = set()
        self._unreconstructed: set[int] = set()
        self._targets = functools.lru_cache(MOST_QUERIES_KEPT)(self._find_targets)
        self._role = functools.lru_cache(MOST_QUERIES_KEPT)(lambda field: f"The value for {quote(field)}")
        self._shaped_like = functools.lru_cache(MOST_QUERIES_KEPT)(lambda field, value: Eq(field, value).rhs)

    def for_twin(self) -> dict[str, Any]:
        return {"_fields": self._fields, "_solvers": self._solvers}

    def targets(self, field: Expression) -> list[list[Target]]:
        """Raises a ProblemError unless `set` takes the field."""
        return self._targets(field, False)

    def _find_targets(self, field: Expression, is_guess: bool) -> list[list[Target]]:
        """For each component of the real part, and then of any imaginary part."""
        return [targets_of(scalar, self._compilation, is_guess) for scalar in self._real_scalars(field)]

    def _real_scalars(self, expression: Expression) -> list[sp.Expr]:
        return [scalar for part in self._evaluator.parts(expression) if part is not None for scalar in components(part)]

    def _first_copies(self, field: Expression) -> list[int]:
        """For each real scalar, the position at which it first stands. A symmetric tensor has some twice."""
        scalars = self._real_scalars(field)
        return list(map(scalars.index, scalars)) if is_tensor(field) else list(range(len(scalars)))

    def _without_copies(self, field: Expression, grids: list[np.ndarray], firsts: list[int]) -> list[np.ndarray]:
        copies = {position: first for position, first in enumerate(firsts) if first != position}
        if copies:
            size = max(map(self._fields.largest, grids))
            asymmetry = max(self._fields.largest(grids[position] - grids[first]) for position, first in copies.items())
            if asymmetry > NOTICEABLE_CHANGE * size:
                raise ProblemError(
                    f"{self._role(field)} differs from its transpose by up to {asymmetry:.2g}, but the tensor is "
                    "symmetric. Give the mean of the two, as in (M + M.T) / 2."
                )
        return [values for position, values in enumerate(grids) if position not in copies]

    def assign(self, field: Any, value: Any, add: bool, is_guess: bool = False) -> None:
        """Nothing changes unless the whole value is good. A guess may be for any field, and is not projected."""
        field = as_expression(field, "The field to set")
        targets = self._targets(field, is_guess)
        firsts = self._first_copies(field)
        targets = [own for position, own in enumerate(targets) if firsts[position] == position]
        sources = [target.source for own in targets for target in own]
        if max(sources) >= self._plan.evolved_count and not is_guess:
            self._stepper.complete()
        if isinstance(value, Noise):
            # Noise is exact, so only what it is added to may need projecting.
            noise = self._noise(field, targets, value)
            self._write(sources, [np.broadcast_to(np.zeros((), part.dtype), part.shape) for part in noise], add)
            self._store(sources, noise, add=True)
        else:
            grids = self._without_copies(field, self._given(field, value), firsts)
            grids = [values for own in targets for values in self._scaled(grids.pop(0), own, add)]
            spectra = self._fields.transforms(grids, sources)
            if is_guess:
                self._store(sources, spectra, add)
            else:
                self._write(sources, spectra, add, may_be_rough=True)
        if not add:
            self._solvability.forget(sources)

    @contextlib.contextmanager
    def keeping_fields(self, parameter: sp.Symbol) -> Iterator[None]:
        """While a parameter changes, f stays as it is and M f follows, where the operator M holds the parameter."""
        forms = self._followers_with(parameter)
        if forms:
            self._stepper.complete()
        yield
        self._follow(forms, set())
        self._has_new_values |= bool(self._plan.deferred or self._plan.mean_constraints)

    def _followers_with(self, parameter: sp.Symbol) -> dict[int, Form]:
        leaf = self._compilation.space.parameter_leaves[parameter]
        return {c: form for c, form in self._followers.items() if any(leaf in term.coefficient.leaves for term in form)}

    def may_depend_on(self, parameter: sp.Symbol) -> bool:
        """Whether setting a parameter may change the state with which the next run starts."""
        is_pending = self._unprojected or self._unreconstructed
        return bool(is_pending or self._followers_with(parameter) or self._plan.deferred or self._plan.mean_constraints)

    def add_small_changes(self, sources: Sequence[int], grids: Sequence[np.ndarray], time: float) -> None:
        """For a twin: what `assign` and `project_pending` do to changes of some components, without their checks."""
        self._clock = Clock(time)
        changed = self._store(list(sources), self._fields.transforms(list(grids), sources), add=True)
        for solve in self._plan.evolution.solves:
            solver = self._solvers[solve.components]
            if changed.intersection(solve.components) and _can_be_projected(solve):
                self._set_all(solve, solver.projected(time))
                if solver.projects_exactly and (spectra := solver.reconstructed(time)) is not None:
                    self._set_all(solve, spectra)

    def _follow(self, forms: Mapping[int, Form], changed: set[int]) -> None:
        """Recompute some followers. Values on a wall, among them or those `changed`, are made uniform again."""
        fields = self._fields
        for follower, form in forms.items():
            fields.set_spectrum(follower, fields.form_spectrum(form, follower))
        for (component, *_), solver in self._solvers.items():
            reduction = solver.solve.reduction
            if reduction is not None and reduction.side is not None and component in {*forms, *changed}:
                fields.set_spectrum(component, solver.projected(self._clock.time)[0])

    def _scaled(self, values: np.ndarray, targets: list[Target], add: bool) -> Iterator[np.ndarray]:
        for target in targets:
            if target.lift != 0 and not add:
                values = values - next(self._evaluator.components(target.lift))
            yield values if target.factor is sp.S.One else values / next(self._evaluator.components(target.factor))

    def _store(self, sources: list[int], spectra: list[np.ndarray], add: bool) -> set[int]:
        """Returns the components that have changed, with those that follow them. It empties `spectra`."""
        for source in sources:
            new = spectra.pop(0)
            if add:
                new = new + self._fields.state.read(source)
            self._fields.set_spectrum(source, new)
        forms = {c: form for c, form in self._followers.items() if any(term.source in sources for term in form)}
        self._follow(forms, set(sources))
        self._has_new_values = True
        return {*sources, *forms}

    def _write(self, sources: list[int], spectra: list[np.ndarray], add: bool, may_be_rough: bool = False) -> None:
        changed = self._store(sources, spectra, add)
        if may_be_rough and not self._clock.steps:
            self._stepper.discretisation.check_initial_values(changed)
        self._unprojected |= changed
        # A field that is set in parts, or whose conditions use another field, waits for the run. So does one that
        # follows a field without dt.
        for solve in self._plan.evolution.solves:
            involved = {*solve.components, *(term.source for c in solve.conditions for term in c.terms)}
            if involved <= set(sources):
                self._project(solve)

    def forget(self) -> None:
        self._unprojected.clear()
        self._unreconstructed.clear()
        self._has_new_values = False

    @property
    def pending(self) -> tuple[set[int], set[int], bool]:
        """What `project_pending` has left to do."""
        return set(self._unprojected), set(self._unreconstructed), self._has_new_values

    @pending.setter
    def pending(self, pending: tuple[set[int], set[int], bool]) -> None:
        self._unprojected, self._unreconstructed, self._has_new_values = pending

    def project_all(self) -> None:
        """For fields that came from another grid or problem."""
        for solve in self._plan.evolution.solves:
            self._project(solve)
        self._has_new_values = True

    def project_pending(self) -> None:
        for solve in self._plan.evolution.solves:
            if self._unprojected & set(solve.components):
                self._project(solve)
            if self._unreconstructed & set(solve.components):
                self._reconstruct(solve)
        if self._has_new_values:
            self._has_new_values = False
            self._stepper.impose_constraints()

    def _given(self, field: Expression, value: Any) -> list[np.ndarray]:
        """This rank's values of each component of the real part, and then of any imaginary part."""
        is_complex = self._evaluator.parts(field)[1] is not None
        if is_tensor(field) and isinstance(value, np.ndarray) and value.shape == (3, 3):
            value = value.tolist()
        read = self._from_array if _is_array(value) else self._from_expression
        grids = read(field, value, is_complex)
        self._comm.on_all(lambda: self._check_finite(field, grids))
        return grids

    def _from_array(self, field: Expression, value: Any, is_complex: bool) -> list[np.ndarray]:
        role = self._role(field)
        shape = (*component_shape(field), *self._order.shape)
        value = in_grid_order(value, list(self._evaluator.region), rank_of(field), role)
        scalars = self._checked_array(value, shape, role, is_complex).reshape(-1, *self._order.shape)
        parts = [*scalars.real, *scalars.imag] if is_complex else scalars
        return [self._order.to_plan(part)[self._fields.grid.region] for part in parts]

    def _from_expression(self, field: Expression, value: Any, is_complex: bool) -> list[np.ndarray]:
        role = self._role(field)
        real, imaginary = self._evaluator.parts(self._shaped_like(field, as_expression(value, role)))
        if imaginary is not None and not is_complex:
            raise ProblemError(f"{role} is complex, and the field is real. Take its re, or declare complex=True.")
        grids = list(self._evaluator.components(real))
        if imaginary is not None:
            grids += self._evaluator.components(imaginary)
        elif is_complex:
            grids += list(map(np.zeros_like, grids))
        return grids

    def _check_finite(self, field: Expression, grids: list[np.ndarray]) -> None:
        for position, values in enumerate(grids):
            if not np.isfinite(values).all():
                local = np.argwhere(~np.isfinite(values))[0]
                part = (2 * components(field))[position]
                index = tuple(int(local[axis] + self._fields.grid.region[axis].start) for axis in self._order.axes)
                kind = "NaN" if np.isnan(values[*local]) else "infinite"
                raise ProblemError(f"The value for {quote(part)} is {kind} at index {index}. Give finite values.")

    def _checked_array(self, value: Any, shape: tuple[int, ...], role: str, is_complex: bool) -> np.ndarray:
        try:
            # numpy.ma is slow to import.
            is_masked = type(value) is not np.ndarray and np.ma.is_masked(value)
            array = np.ma.filled(value * 1.0, np.nan) if is_masked else np.asarray(value)
        except ValueError:
            raise ProblemError(f"{role} has parts of different shapes. Give one array of shape {shape}.") from None
        if not (array.dtype.kind in "biuf" or (is_complex and array.dtype.kind == "c")):
            raise ProblemError(f"{role} has dtype {array.dtype}. The field is real: give real numbers.")
        if array.shape != shape:
            raise ProblemError(
                f"{role} has shape {array.shape}, but the grid needs {shape}: axes in the order x, y, z, "
                "and a vector's component first, or a tensor's two indices."
            )
        return array

    def _noise(self, field: Expression, targets: list[list[Target]], noise: Noise) -> list[np.ndarray]:
        state = self._fields.state
        space = self._compilation.space
        sources = [target.source for own in targets for target in own]
        count = 3 if is_vector(field) else 1
        drawn: dict[int, np.ndarray] = {}
        for own in (sources[first : first + count] for first in range(0, len(sources), count)):
            ordered = [own[COORDINATES.index(c)] for c in space.coordinates] if is_vector(field) else own
            drawn |= zip(ordered, self._stepper.discretisation.noise(noise, ordered), strict=True)
        spectra = [drawn[source] for source in sources]
        if not max(map(self._fields.largest, spectra)):
            message = f"Noise for {quote(field)} has no mode of this grid in its band {noise.band}. Widen it."
            if self._plan.walled_axes:
                message += " Between walls, the slowest variation across the gap counts toward a mode's wavenumber."
            raise ProblemError(message)
        measured = field if noise.of is None else noise.of
        before = {source: state.read(source) for source in {*sources, *self._followers}}
        try:
            self._store(sources, spectra.copy(), add=False)
            energy = sum(self._evaluator.mean(scalar**2) for scalar in self._real_scalars(measured)) / 2
        finally:
            for source, spectrum in before.items():
                state.write(source, spectrum)
        if not energy > 0:
            raise ProblemError(f"Noise for {quote(field)} gives {quote(measured)} no energy. Choose another `of`.")
        del before
        return [part * np.sqrt(noise.energy / energy) for part in spectra]

    def _project(self, solve: Solve) -> None:
        self._unprojected -= set(solve.components)
        self._unreconstructed |= set(solve.components)
        if not _can_be_projected(solve):
            return
        solver = self._solvers[solve.components]
        if solver.is_projected(self._clock.time, NOTICEABLE_CHANGE):
            return
        if description := self._replace(solve, solver.projected(self._clock.time)):
            demands = {"its constraint": solve.multiplier or solve.reduction, "its wall conditions": solve.conditions}
            broken = " and ".join(filter(demands.get, demands))
            self._comm.warn(f"{solve.name} was projected to meet {broken}. That changed it by {description}.")

    def _reconstruct(self, solve: Solve) -> None:
        self._unreconstructed -= set(solve.components)
        if (spectra := self._solvers[solve.components].reconstructed(self._clock.time)) is None:
            return
        if self._solvers[solve.components].projects_exactly:
            self._set_all(solve, spectra)
        else:
            self._replace(solve, spectra)

    def _set_all(self, solve: Solve, spectra: Solution) -> None:
        for component, spectrum in zip(solve.components, spectra, strict=True):
            self._fields.set_spectrum(component, spectrum)

    def _replace(self, solve: Solve, spectra: Solution) -> str | None:
        """Store new spectra, unless they would only add error. If they differ noticeably, say by how much."""
        fields = self._fields
        changes = []
        ranges = []
        for component, spectrum in zip(solve.components, spectra, strict=True):
            changes.append(fields.largest(fields.restore(spectrum - fields.state.read(component), component)))
            ranges.append(fields.extremes(fields.values(component)))
        change = max(changes)
        extremes = np.array(ranges)
        is_noticeable = change > NOTICEABLE_CHANGE * np.ptp(extremes, axis=1).max() + ROUND_OFF * abs(extremes).max()
        if is_noticeable or self._solvers[solve.components].projects_exactly:
            self._set_all(solve, spectra)
        if not is_noticeable:
            return None
        return f"up to {change:.2g}, where the values given run from {extremes.min():.6g} to {extremes.max():.6g}"


def _can_be_projected(solve: Solve) -> bool:
    return bool(solve.multiplier or solve.conditions or solve.reduction)


def _is_array(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) != 3 or any(map(_is_array, value))
    if isinstance(value, sp.Basic | sp.MatrixBase):
        return False
    return bool({"x", "y", "z"} & set(axis_names(value))) or (np.ndim(value) > 0 and np.shape(value) != (3,))
