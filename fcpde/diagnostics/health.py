"""Warn of a run that is under-resolved, and explain one that blew up."""

from collections.abc import Mapping

import numpy as np

from fcpde.bases.line import SIDES
from fcpde.core.resolution import HIGHEST_TAIL, Tails
from fcpde.diagnostics.inflow import inflow_axes, inflow_faults
from fcpde.diagnostics.seams import Seams
from fcpde.diagnostics.solvability import Solvability
from fcpde.errors import BlowUpError
from fcpde.plan.records import Form
from fcpde.stepping.amplification import FrozenStep, fastest_points
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.stepper import Stepper

STEPS_BETWEEN_CHECKS = 25
STEPS_BETWEEN_SOLVABILITY_CHECKS = 100
# A field is noise below this share of what it has been, or of what its terms could make it.
NEGLIGIBLE = 1e-6
ROUND_OFF = 1e-10
# A field that stands for derivatives of another may be their small difference, as lap(f) is of a harmonic f.
CANCELLED = 0.01
# A tail that falls below this share of itself from one check to the next is fading.
FADING = 0.95


class Health:
    def __init__(
        self, stepper: Stepper, frozen: FrozenCoefficients, solvability: Solvability, followers: Mapping[int, Form]
    ) -> None:
        """`followers` are the components that stand for a linear expression of others, with that expression."""
        self._followers = followers
        self._stepper = stepper
        self._clock = stepper.clock
        self._plan = stepper.plan
        self._comm = stepper.fields.comm
        self._frozen = frozen
        self._solvability = solvability
        self._warned: set[tuple[int, int]] = set()
        self._walls_warned_of: set[tuple[int, int]] = set()
        self._seams = Seams(stepper.fields)
        self.start_afresh()

    def start_afresh(self) -> None:
        self._calm_points: np.ndarray | None = None
        self._complaint: str | None = None
        self._peaks: np.ndarray | float = 0.0
        self._sizes: np.ndarray | float = 0.0
        self._shares = np.zeros((3, 1))

    def before_step(self) -> None:
        clock = self._clock
        first = self._calm_points is None
        if first or clock.steps % STEPS_BETWEEN_SOLVABILITY_CHECKS == 0:
            self._solvability.check()
        # A field that starts from 0 shows a jump from the second step on.
        if first or clock.steps == 1 or clock.steps % STEPS_BETWEEN_CHECKS == 0:
            self._check_seams()
        if first or clock.steps % STEPS_BETWEEN_CHECKS == 0:
            self._check_inflow()
            self._check_resolution()
            if first or self._complaint is None:
                self._stepper.begin()
                self._calm_points = self._frozen.extreme_points(clock.time, 0.0)

    def _check_seams(self) -> None:
        if self._seams.may_jump(self._clock.time):
            self._stepper.complete()
            for complaint in self._seams.complaints(self._clock.time):
                self._comm.warn(complaint)

    def _check_inflow(self) -> None:
        for axis in inflow_axes(self._plan):
            if not {(axis, side) for side in SIDES} <= self._walls_warned_of:
                self._stepper.begin()
                with np.errstate(all="ignore"):
                    faults = list(inflow_faults(self._plan, axis, self._frozen, self._clock.time))
                for side, message in faults:
                    if (axis, side) not in self._walls_warned_of:
                        self._walls_warned_of.add((axis, side))
                        self._comm.warn(message)

    def _check_resolution(self) -> None:
        clock = self._clock
        with np.errstate(all="ignore"):
            measured = self._stepper.discretisation.tails(self._plan.evolution.solves)
            sizes = measured.variations
            self._peaks = np.maximum(self._peaks, sizes)
            noise = np.maximum(NEGLIGIBLE * self._peaks, ROUND_OFF * measured.sizes)
            if (measured.tails > HIGHEST_TAIL * np.maximum(sizes, noise)).any():
                noise = np.maximum(noise, self._left_by_cancelling_terms(measured))
                noise = np.maximum(noise, CANCELLED * self._terms_of_followers())
            shares = np.nan_to_num(measured.tails / np.maximum(sizes, noise))
        shares[:, [solve.is_forcing for solve in self._plan.evolution.solves]] = 0
        axis, solve = map(int, np.unravel_index(shares.argmax(), shares.shape))
        established = self._sizes > sizes / 10
        self._sizes = sizes
        self._complaint = None
        if self._plan.method.is_weak and (axis in self._plan.walled_axes or len(self._plan.walled_axes) > 1):
            # A wall that starts with a jump, as a lid does, makes a layer that is soon thick enough.
            established &= shares[axis] > FADING * self._shares[axis]
        self._shares = shares
        if shares[axis, solve] > HIGHEST_TAIL:
            along = self._plan.axes[axis]
            stretch = ", or a stretch that puts them where they are needed" if along.line.walled else ""
            self._complaint = (
                f"{self._plan.evolution.solves[solve].name} is under-resolved along {along.name} at "
                f"t = {clock.time:.6g}: its spectrum's tail is {shares[axis, solve]:.2g} of its variation. "
                f"Use more than {along.line.points} points{stretch}.{self._plan.method.advice}"
            )
            # A field that has only just begun to grow is rough for a moment, and that is no reason to warn.
            if established[solve] and (axis, solve) not in self._warned:
                self._warned.add((axis, solve))
                self._comm.warn(self._complaint)

    def _left_by_cancelling_terms(self, measured: Tails) -> np.ndarray:
        """How large a field can be that should vanish, as a velocity does when the pressure balances the force."""
        clock = self._clock
        frozen = self._frozen
        self._stepper.begin()
        points = frozen.extreme_points(clock.time, 0.0)
        rate = np.concatenate([fastest_points(frozen, points)[0], abs(frozen.diffusion()).ravel()]).max()
        sizes = np.append(NEGLIGIBLE * measured.variations + ROUND_OFF * measured.sizes, NEGLIGIBLE)
        duration = min(100 / rate, clock.steps * clock.last_step)
        return np.nan_to_num(duration * frozen.term_sizes(points) @ sizes)

    def _terms_of_followers(self) -> np.ndarray:
        """For each evolved solve, the largest derivative among the terms that it stands for."""
        fields = self._stepper.fields
        sizes = np.zeros(len(self._plan.evolution.solves))
        for index, solve in enumerate(self._plan.evolution.solves):
            terms = [term for component in solve.components for term in self._followers.get(component, ())]
            for term in terms:
                if any(term.orders):
                    values = fields.restore(fields.form_spectrum((term,), term.source), term.source)
                    sizes[index] = max(sizes[index], fields.largest(values))
        return sizes

    def blow_up(self, names: list[str], step: float) -> BlowUpError:
        """`names` are this rank's fields that are not finite."""
        clock = self._clock
        points = self._calm_points
        listed = ", ".join(dict.fromkeys(name for theirs in self._comm.allgather(names) for name in theirs))
        cause = "The solution itself may be singular, or a function in the equations may have left its domain."
        if self._complaint is not None:
            cause = f"The likely cause: {self._complaint}"
        if points is not None and np.isfinite(points).all():
            fastest = fastest_points(self._frozen, points)[1]
            frozen_step = FrozenStep.at(self._stepper.scheme, self._frozen, fastest)
            limit = frozen_step.longest_stable(unit=step, guess=step, most=2 * step)
            if limit < step:
                cause = (
                    f"The likely cause: the step is too large. dt is {step:.3g}, and about {limit:.2g} is stable; "
                    "dt=None finds that."
                )
        return BlowUpError(f"{listed} stopped being finite at t = {clock.time:.6g}, step {clock.steps}. {cause}")
