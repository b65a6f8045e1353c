"""The paths that the inputs of the products and of the nonlinear wall conditions have taken through a step."""

from dataclasses import astuple

import numpy as np

from fcpde.stepping.passages import Finding, Passages, Paths, holds_function
from fcpde.stepping.stepper import Stepper, seen_from_frame


class StepPaths:
    """`passages` has an entry for each phase, and then each wall condition, that is no polynomial of the fields."""

    def __init__(self, stepper: Stepper) -> None:
        plan = stepper.plan
        scheme = stepper.scheme
        self._stepper = stepper
        # A scheme of one stage is checked by two half steps.
        stages = np.unique(scheme.times[:-1]) if scheme.stage_count > 1 else np.array([0, 0.5])
        self.passages: list[Passages] = []
        self._rows: list[slice] = []
        first = len(plan.axes)
        for phase in plan.phases:
            rows = slice(first, first + len(phase.sweep.forms))
            first = rows.stop
            if any(map(holds_function, phase.sweep.products)):
                self.passages.append(Passages(phase.sweep.products, stepper.fields, stages))
                self._rows.append(rows)

        self._conditions = [condition for condition in plan.deferred if holds_function(condition.residual)]
        self.passages += [Passages([condition.residual], stepper.fields, stages) for condition in self._conditions]
        self.has_jumps = any(passages.jumps for passages in self.passages)

        # On the path start + s change + s (s - 1) bend, the last stage is at start + c change + lag bend.
        self._last_time = float(scheme.times[-2])
        self._lag = float(2 * (scheme.explicit @ scheme.times)[-2] - self._last_time)
        is_evolved = [all(term.source < plan.evolved_count for term in form) for form in plan.evolution.sweep.forms]
        shows_bend = abs(self._lag) > 1e-9 and any(map(holds_function, plan.evolution.sweep.products))
        self._bent_forms = np.flatnonzero(is_evolved) if shows_bend else np.zeros(0, dtype=int)

    def note_start(self) -> None:
        """Call before each try that is to be examined."""
        self._time = self._stepper.clock.time
        self._starts = self._present()

    def examine(self, step: float) -> Finding:
        """The try that has just been taken."""
        last_stage = self._stepper.backend.samples()[self._rows[0]] if len(self._bent_forms) else None
        found = []
        for passages, (places, start), (_, end) in zip(self.passages, self._starts, self._ends(step), strict=True):
            forms = np.stack([start, (start + end) / 2, end], axis=1)
            if last_stage is not None and passages is self.passages[0]:
                # A field that turns within the step goes beyond both its ends.
                for form in np.intersect1d(self._bent_forms, passages.inputs):
                    first, middle, last = forms[form]
                    bend = (last_stage[form] - first - self._last_time * (last - first)) / self._lag
                    middle -= bend / 4
            found.append(passages.examine(Paths(places, forms, self._time, step)))
        return Finding(*map(min, zip(*map(astuple, found), strict=True)))

    def _ends(self, step: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """In the frame in which the step was taken, where the stages were."""
        stepper = self._stepper
        if not stepper.frame_velocity.any():
            return self._present()
        end = stepper.snapshot()
        stepper.workbench.change(seen_from_frame, [step, *stepper.frame_velocity])
        try:
            return self._present()
        finally:
            stepper.restore(end)

    def _present(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each of `passages`: this rank's places[axis, point], and the forms[form, point] there."""
        stepper = self._stepper
        # The next step needs this anyway.
        stepper.begin()
        points = []
        if self._rows:
            samples = stepper.backend.samples()
            points += [(samples[:3], samples[rows]) for rows in self._rows]
        if self._conditions:
            points += stepper.discretisation.wall_traces(self._conditions)
        return points
