"""Warn of a run that is under-resolved, and explain one that blew up."""

from collections.abc import Mapping, Sequence

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import MOST_POINTS, GalerkinLine
from fcpde.bases.line import SIDES, Line
from fcpde.diagnostics.inflow import inflow_axes, inflow_faults
from fcpde.diagnostics.resolution import HIGHEST_TAIL, Resolution, Tails
from fcpde.diagnostics.seams import Seams
from fcpde.diagnostics.solvability import Solvability
from fcpde.diagnostics.tensor_resolution import TensorResolution
from fcpde.errors import BlowUpError
from fcpde.fields.fields import Fields
from fcpde.fields.line_fields import LineFields
from fcpde.fields.tensor_fields import TensorFields
from fcpde.plan.records import Form, Solve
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
        self,
        stepper: Stepper,
        fields: Fields,
        frozen: FrozenCoefficients,
        solvability: Solvability,
        followers: Mapping[int, Form],
    ) -> None:
        """`followers` are the components that stand for a linear expression of others, with that expression."""
        self._fields, self._followers = fields, followers
        self._stepper, self._clock, self._plan, self._comm = stepper, stepper.clock, fields.plan, fields.comm
        self._frozen, self._solvability, self._resolution = (
            frozen,
            solvability,
            resolution_of(fields, fields.plan.evolution.solves),
        )
        self._warned: set[tuple[int, int]] = set()
        self._walls_warned_of: set[tuple[int, int]] = set()
        self._seams = Seams(fields)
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
            measured = self._resolution.tails()
            sizes = measured.variations
            self._peaks = np.maximum(self._peaks, sizes)
            noise = np.maximum(NEGLIGIBLE * self._peaks, ROUND_OFF * measured.sizes)
            if (measured.tails > HIGHEST_TAIL * np.maximum(sizes, noise)).any():
                noise = np.maximum(noise, self._left_by_cancelling_terms(measured))
                noise = np.maximum(noise, CANCELLED * self._terms_of_followers())
            shares = np.nan_to_num(measured.tails / np.maximum(sizes, noise))
        shares[:, [solve.is_forcing for solve in self._plan.evolution.solves]] = 0
        axis, solve = map(int, np.unravel_index(shares.argmax(), shares.shape))
        established, self._sizes, self._complaint = self._sizes > sizes / 10, sizes, None
        if self._plan.has_corners or isinstance(self._plan.axes[axis].line, GalerkinLine):
            # A wall that starts with a jump, as a lid does, makes a layer that is soon thick enough.
            established &= shares[axis] > FADING * self._shares[axis]
        self._shares = shares
        if shares[axis, solve] > HIGHEST_TAIL:
            along = self._plan.axes[axis]
            remedy = _other_remedy(along.line, self._plan.line)
            self._complaint = (
                f"{self._plan.evolution.solves[solve].name} is under-resolved along {along.name} at "
                f"t = {clock.time:.6g}: its spectrum's tail is {shares[axis, solve]:.2g} of its variation. "
                f"Use more than {along.line.points} points{remedy}."
            )
            # A field that has only just begun to grow is rough for a moment, and that is no reason to warn.
            if established[solve] and (axis, solve) not in self._warned:
                self._warned.add((axis, solve))
                self._comm.warn(self._complaint)

    def _left_by_cancelling_terms(self, measured: Tails) -> np.ndarray:
        """How large a field can be that should vanish, as a velocity does when the pressure balances the force."""
        clock, frozen = self._clock, self._frozen
        self._stepper.begin()
        points = frozen.extreme_points(clock.time, 0.0)
        rate = np.concatenate([fastest_points(frozen, points)[0], abs(frozen.diffusion()).ravel()]).max()
        sizes = np.append(NEGLIGIBLE * measured.variations + ROUND_OFF * measured.sizes, NEGLIGIBLE)
        duration = min(100 / rate if rate else np.inf, clock.steps * clock.last_step)
        return np.nan_to_num(duration * frozen.term_sizes(points) @ sizes)

    def _terms_of_followers(self) -> np.ndarray:
        """For each evolved solve, the largest derivative among the terms that it stands for."""
        fields = self._fields
        terms = [
            [term for c in solve.components for term in self._followers.get(c, ()) if any(term.orders)]
            for solve in self._plan.evolution.solves
        ]
        sizes = [
            [fields.largest(fields.restore(fields.form_spectrum((term,), term.source), term.source)) for term in own]
            for own in terms
        ]
        return np.array([max(own, default=0.0) for own in sizes])

    def blow_up(self, names: list[str], step: float) -> BlowUpError:
        """`names` are this rank's fields that are not finite."""
        clock, points = self._clock, self._calm_points
        listed = ", ".join(dict.fromkeys(name for each in self._comm.allgather(names) for name in each))
        cause = "The solution itself may be singular, or a function in the equations may have left its domain."
        if self._complaint is not None:
            cause = f"The likely cause: {self._complaint}"
        if points is not None and np.isfinite(points).all():
            fastest = fastest_points(self._frozen, points)[1]
            frozen_step = FrozenStep.at(self._plan, self._stepper.scheme, self._frozen, fastest)
            limit = frozen_step.longest_stable(unit=step, guess=step, most=2 * step)
            if limit < step:
                cause = (
                    f"The likely cause: the step is too large. dt is {step:.3g}, and about {limit:.2g} is stable; "
                    "dt=None finds that."
                )
        return BlowUpError(f"{listed} stopped being finite at t = {clock.time:.6g}, step {clock.steps}. {cause}")


def resolution_of(fields: Fields, solves: Sequence[Solve]) -> Resolution | TensorResolution:
    if isinstance(fields, TensorFields):
        return TensorResolution(fields, solves)
    assert isinstance(fields, LineFields)
    return Resolution(fields, solves)


def _other_remedy(unresolved: Basis, across: Basis) -> str:
    stretch = ", or a stretch that puts them where they are needed" if unresolved.walled else ""
    if isinstance(across, Line) and across.walled and across.points <= MOST_POINTS:
        return f'{stretch}. If a flow is to blame, discretisation="galerkin" in Simulation may keep it stable'
    return stretch
