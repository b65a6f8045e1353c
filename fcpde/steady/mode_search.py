"""The modes of a steady state that grow fastest on one grid.

The first shift lies between the slowest and the fastest rates that diffusion does not outrun. Larger ones follow, as
far as the fastest rate of the grid: modes of high frequency, and those that a wall drives, show only near their own.

A small problem is solved whole. So is one of middling size, once the Krylov search has cost more than that would.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcpde.core.krylov import FEWEST_VECTORS, dots, norm
from fcpde.parallel.resources import check_memory
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.krylov_schur import FAR, Band, KrylovSchur, UnsettledError
from fcpde.steady.ranking import RateAndVector
from fcpde.steady.shifted_inverse import ShiftedInverse
from fcpde.steady.whole_spectrum import WholeSpectrum

# The whole matrix takes two stages for each unknown, and a short Krylov search about 600. The largest takes 0.6 GB.
ALWAYS_WHOLE = 300
MOST_WHOLE = 2500
# Where the whole matrix is the alternative, the Krylov search may take this many stages, and so many for each unknown.
FREE_STAGES = 1500
STAGES_PER_UNKNOWN = 3
# A pass takes this many steps before it is first tested. Its start has this much of all modes beside a nearby one.
FEWEST_STEPS = 12
ROUGH_PART = 1e-3
# A shift answers for the rates within this factor of it. It is no simple number, since a shift must not be a rate.
HALF_BAND = 2 * math.e
# The first shift is this far from the rate of the longest waves, which a uniform mode has exactly.
OFF_RATE = math.e / 2.5
# On too coarse a grid, a wall can drive a mode this much faster than the shortest waves diffuse.
WALL_FACTOR = 30
# A mode is a shift of the state if it differs from one by less than this fraction.
SHIFT_MISFIT = 0.02

Report = Callable[[float], None]


@dataclass(frozen=True)
class Eigenpair:
    """`v` is a complex vector of the stage map. `residual` is that of the preconditioned equations, over the shift.

    A mode that `is_shift` only moves the state along a periodic axis.
    """

    rate: complex
    v: np.ndarray
    residual: float
    is_shift: bool


@dataclass(frozen=True)
class Effort:
    """Without `twins` a multiple rate may be listed only once. Rates larger in size than `reach` may be passed over."""

    tolerance: float = 1e-9
    twins: bool = False
    reach: float = np.inf


class ModeSearch:
    """About a point. Along each axis of `waves` the state is uniform, and only exp(i k x) with that k is taken.

    `slowest` is the rate of the slowest diffusion, and `size` the number of unknowns.
    """

    def __init__(self, equations: SteadyEquations, point: Point, waves: dict[int, float]) -> None:
        self.equations = equations
        self.point = point
        self.waves = waves
        stage = equations.stage
        # The shortest bases: a real one for GMRES, and a complex one for the modes.
        needed = 3 * FEWEST_VECTORS * int(stage.comm.sum(point.v.nbytes))
        stage.comm.on_all(lambda: check_memory(needed, stage.plan.points_text, "the search for its modes", stage.comm))
        equations.set_parameter(point.value)
        rates = stage.time_scales(point.v)
        self._fastest = rates.fast
        self.slowest = stage.parts.frozen.slowest_diffusion()
        self.shift = OFF_RATE * math.sqrt(rates.slow * rates.fast)
        if stage.plan.walled_axes:
            self._fastest = max(self._fastest, float(stage.parts.frozen.diffusion().max()))
        self._inverse = ShiftedInverse(equations, point, waves)
        self._whole = WholeSpectrum(self._inverse, len(point.v))
        self.size = self._whole.size

    def find(self, count: int, start: np.ndarray | None, report: Report, effort: Effort) -> list[Eigenpair]:
        """At most `count`, or one more to complete a pair. `start` is a mode from nearby, if there is one."""
        equations = self.equations
        inverse = self._inverse
        taus = equations.stage.taus
        direction = equations.direction
        equations.direction = None
        inverse.shift = 0.0
        try:
            found = self._leading(count, start, report, effort)
            inverse.move_to(self.shift)
            return [Eigenpair(s, x * equations.scales, inverse.residual(s, x), self._is_shift(x)) for s, x in found]
        finally:
            # The equations go back to their owner as they came.
            equations.stage.taus = taus
            equations.direction = direction

    def _leading(self, count: int, start: np.ndarray | None, report: Report, effort: Effort) -> list[RateAndVector]:
        if self.size > MOST_WHOLE:
            return self._by_krylov(KrylovSchur(self._inverse, count, effort.tolerance, np.inf, report), start, effort)
        # Without diffusion the stage is no preconditioner.
        if self.size > ALWAYS_WHOLE and self.slowest:
            most_stages = FREE_STAGES + STAGES_PER_UNKNOWN * self.size
            search = KrylovSchur(self._inverse, count, effort.tolerance, most_stages, report)
            with contextlib.suppress(UnsettledError):
                return self._by_krylov(search, start, effort)
        return self._whole.leading(self.shift, WALL_FACTOR * self._fastest, count, lambda: report(1.0))

    def _bands(self) -> list[Band]:
        """The last has no end, since the grid holds nothing beyond it but what a wall drives."""
        shifts = [self.shift]
        if self.equations.stage.plan.walled_axes:
            shifts.append(self.shift * HALF_BAND**2)
        while shifts[-1] * HALF_BAND < self._fastest:
            shifts.append(shifts[-1] * HALF_BAND**2)
        # They overlap, so that no rate falls between two.
        bands = [Band(shift, shift / HALF_BAND, FAR * shift) for shift in shifts]
        bands[-1] = Band(shifts[-1], bands[-1].least, np.inf)
        bands[0] = Band(shifts[0], 0.0, bands[0].most)
        return bands

    def _by_krylov(self, search: KrylovSchur, near: np.ndarray | None, effort: Effort) -> list[RateAndVector]:
        for band in self._bands():
            if band.least > effort.reach:
                break
            self._inverse.move_to(band.shift)
            before = search.steps
            has_found = search.run_pass(self._start(search, near), band, FEWEST_STEPS)
            # A twin shows in far fewer steps than it takes to converge.
            fewest = max(FEWEST_STEPS, (search.steps - before) // 2)
            near = None
            while effort.twins and has_found and search.could_take_a_twin():
                has_found = search.run_pass(self._start(search, None), band, fewest)
        self._inverse.move_to(self.shift)
        return search.modes()

    def _start(self, search: KrylovSchur, near: np.ndarray | None) -> np.ndarray:
        """The inverse makes it meet the constraints."""
        inverse = self._inverse
        vector = search.apply(search.apply(inverse.rough(search.passes)))
        if near is None:
            return vector
        # A real field holds a wave in either part, but a conjugate pair needs both.
        field = near.real if inverse.is_complex else near.real + near.imag
        near = inverse.filtered(field / self.equations.scales)
        return ROUGH_PART * vector / norm(vector, inverse.comm) + near / norm(near, inverse.comm)

    def _is_shift(self, x: np.ndarray) -> bool:
        equations = self.equations
        if not equations.shifts:
            return False
        comm = equations.comm
        shifts = np.array([shift / equations.scales for shift in equations.shifts.values()])
        overlaps = np.array([dots(shifts, shift, comm) for shift in shifts])
        along = np.linalg.lstsq(overlaps, dots(shifts + 0j, x, comm), rcond=1e-10)[0] @ shifts
        return norm(x - along, comm) < SHIFT_MISFIT * norm(x, comm)
