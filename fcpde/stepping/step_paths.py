"""The paths that the inputs of the products and of the nonlinear wall conditions have taken through a step."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import Formula
from fcpde.plan.records import LINE
from fcpde.solvers.deferred import DeferredSolver
from fcpde.stepping.passages import Finding, Passages, Paths, holds_function
from fcpde.stepping.stepper import Stepper


@dataclass(frozen=True)
class _Points:
    """This rank's `places[axis, point]`, and the `forms[form, point]` there."""

    places: np.ndarray
    forms: np.ndarray


class StepPaths:
    """It does nothing where all terms are polynomials of the fields.

    `passages` has an entry for each phase whose products hold other terms, and then for each wall condition that does.
    """

    def __init__(self, stepper: Stepper, comm: Communicator) -> None:
        plan, scheme, fields = stepper.plan, stepper.scheme, stepper.fields
        self._stepper = stepper
        self._comm = comm
        # A scheme of one stage is checked by two half steps.
        stages = np.unique(scheme.times[:-1]) if scheme.stage_count > 1 else np.array([0, 0.5])

        def passages(formulas: Sequence[Formula]) -> Passages:
            return Passages(list(filter(holds_function, formulas)), plan, fields.parameters, stages, comm)

        self.passages: list[Passages] = []
        self._rows: list[slice] = []
        first = len(plan.axes)
        for phase in plan.phases:
            rows = slice(first, first + len(phase.sweep.forms))
            first = rows.stop
            if any(map(holds_function, phase.sweep.products)):
                self.passages.append(passages(phase.sweep.products))
                self._rows.append(rows)

        conditions = [condition for condition in plan.deferred if holds_function(condition.residual)]
        self.passages += [passages([condition.residual]) for condition in conditions]
        self._walls = DeferredSolver(plan, conditions, fields.layout, comm, fields.parameters) if conditions else None
        self.has_jumps = any(each.jumps for each in self.passages)

        # On the path start + s change + s (s - 1) bend, the last stage is at start + c change + lag bend.
        self._last_time = float(scheme.times[-2])
        self._lag = float(2 * (scheme.explicit @ scheme.times)[-2] - self._last_time)
        is_evolved = [all(term.source < plan.evolved_count for term in form) for form in plan.evolution.sweep.forms]
        shows_bend = abs(self._lag) > 1e-9 and any(map(holds_function, plan.evolution.sweep.products))
        self._bent_forms = np.flatnonzero(is_evolved) if shows_bend else np.zeros(0, dtype=int)

    def note_start(self) -> None:
        """Call before each try."""
        if self.passages:
            self._time = self._stepper.clock.time
            self._starts = self._present()

    def examine(self, step: float) -> Finding:
        """The try that has just been taken."""
        if not self.passages:
            return Finding()
        last_stage = self._stepper.samples()[self._rows[0]] if len(self._bent_forms) else None
        found = []
        for passages, start, end in zip(self.passages, self._starts, self._ends(step), strict=True):
            forms = np.stack([start.forms, (start.forms + end.forms) / 2, end.forms], axis=1)
            if last_stage is not None and passages is self.passages[0]:
                # A field that turns within the step goes beyond both its ends.
                for form in np.intersect1d(self._bent_forms, passages.inputs):
                    first, middle, last = forms[form]
                    bend = (last_stage[form] - first - self._last_time * (last - first)) / self._lag
                    middle -= bend / 4
            found.append(passages.examine(Paths(start.places, forms, self._time, step)))
        return Finding(*map(min, zip(*map(astuple, found), strict=True)))

    def _ends(self, step: float) -> list[_Points]:
        """In the frame in which the step was taken, where the stages were."""
        stepper = self._stepper
        fields = stepper.fields
        if not stepper.frame_velocity.any():
            return self._present()
        end = stepper.snapshot()
        for component in range(stepper.plan.evolved_count):
            spectrum = fields.shifted(fields.state.read(component), component, -step * stepper.frame_velocity)
            fields.state.write(component, spectrum)
        try:
            return self._present()
        finally:
            stepper.restore(end)

    def _present(self) -> list[_Points]:
        """For each of `passages`."""
        stepper = self._stepper
        # The next step needs this anyway.
        stepper.begin()
        points = []
        if self._rows:
            samples = stepper.samples()
            points += [_Points(samples[:3], samples[rows]) for rows in self._rows]
        if self._walls is not None:
            assert isinstance(stepper.fields, LineFields)
            # The compiler has put the walls' own coordinate into their conditions.
            planes = [axis.line.coordinates() for axis in stepper.plan.axes[:LINE]]
            places = np.array(np.meshgrid(*planes, [0.0], indexing="ij")).reshape(3, -1)
            own = slice(self._comm.rank, None, self._comm.size)
            points += [_Points(places[:, own], traces[:, own]) for traces in self._walls.traces(stepper.fields)]
        return points
