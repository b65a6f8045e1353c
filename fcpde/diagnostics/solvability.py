"""Check that equations without dt, where they leave a constant free, have a solution at all."""

from collections.abc import Sequence

from fcpde.core.protocols import Imbalance
from fcpde.errors import ProblemError
from fcpde.plan.records import Phase
from fcpde.stepping.stepper import Stepper

# Relative to the largest source seen so far, since a source may decay while its error does not.
TOLERANCE = 1e-4
# Relative to the terms that the source is made of.
ROUND_OFF = 1e-13


class Solvability:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self._fields = stepper.fields
        self._largest: dict[int, float] = {}

    def forget(self, replaced: Sequence[int]) -> None:
        """These components have new values, so the earlier size of a source that uses them says nothing."""
        changed = set(replaced)
        for phase in self._fields.plan.updates:
            (solve,) = phase.solves
            forms = [*phase.sweep.forms, *(right.linear for right in solve.rights)]
            forms += [condition.terms for condition in solve.conditions]
            if any(term.source in changed for form in forms for term in form):
                changed.update(solve.components)
        self._largest = {component: size for component, size in self._largest.items() if component not in changed}

    def check(self) -> None:
        """Raise unless each equation without dt has a solution at the present state."""
        stepper = self._stepper
        for phase, phase_solver in zip(self._fields.plan.updates, stepper.phases[1:], strict=True):
            stepper.complete()
            for imbalance in stepper.discretisation.imbalances(phase_solver.solvers[0], stepper.clock.time):
                self._check(phase, imbalance)

    def _check(self, phase: Phase, imbalance: Imbalance) -> None:
        plan = self._fields.plan
        time = self._stepper.clock.time
        (solve,) = phase.solves
        component, source_mean, mean_from_walls, size, doubt = imbalance
        size = max(size, self._largest.get(component, 0.0))
        if plan.evolution.solves:
            self._largest[component] = size
        excess = abs(source_mean + mean_from_walls) - TOLERANCE * size - doubt
        right = solve.rights[solve.components.index(component)]
        if excess > 0 and excess > ROUND_OFF * self._fields.round_off_scale(right, phase.sweep, time):
            cause = "the wall conditions make" if plan.walled_axes else "periodicity makes"
            raise ProblemError(
                f"The equation for {plan.components[component]} is not solvable at t = {time:g}. It gives "
                f"{solve.diffusion_text} the mean {-source_mean:.6g}, but {cause} that mean {mean_from_walls:.6g}. "
                "Subtract the difference from the source, or change a wall condition."
            )
