"""The modes of a steady state that grow fastest on one grid.

The first shift lies between the slowest and the fastest rates that diffusion does not outrun. Larger ones follow, as
far as the fastest rate of the grid: modes of high frequency, and those that a wall drives, show only near their own.

A small problem is solved whole. So is one of middling size, once the Krylov search has cost more than that would.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fcpde.parallel.resources import check_memory
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.krylov import FEWEST_VECTORS, dots, norm
from fcpde.steady.krylov_schur import FAR, Band, KrylovSchur, UnsettledError
from fcpde.steady.shifted_inverse import ShiftedInverse
from fcpde.steady.stage_map import StageMap
from fcpde.steady.whole_spectrum import WholeSpectrum

# The whole matrix takes two stages for each unknown, and a short Krylov search about 600. The largest takes 0.6 GB.
ALWAYS_WHOLE, MOST_WHOLE = 300, 2500
# Where the whole matrix is the alternative, the Krylov search may take this many stages, and so many for each unknown.
FREE_STAGES, STAGES_PER_UNKNOWN = 1500, 3
FEWEST_STEPS = 12
# A shift answers for the rates within this factor of it. It is no simple number, since a shift must not be a rate.
HALF_BAND = 2 * math.e
# The first shift is this far from the rate of the longest waves, which a uniform mode has exactly.
OFF_RATE = math.e / 2.5
# On too coarse a grid, a wall can drive a mode this much faster than the shortest waves diffuse.
WALL_FACTOR = 30
# A mode is a shift of the state if it differs from one by less than this share.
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


def _check_memory(stage: StageMap, v: np.ndarray) -> None:
    """For the shortest bases: a real one for GMRES, and a complex one for the modes."""
    total = 3 * FEWEST_VECTORS * int(stage.comm.sum(v.nbytes))
    axes = sorted((axis for axis in stage.plan.axes if axis.present), key=lambda axis: axis.name)
    points = " x ".join(str(axis.line.points) for axis in axes)
    stage.comm.on_all(lambda: check_memory(total, points, "the search for its modes", stage.comm))


class ModeSearch:
    """About a point. Along each axis of `waves` the state is uniform, and only exp(i k x) with that k is taken.

    `slowest` is the rate of the slowest diffusion, and `size` the number of unknowns.
    """

    def __init__(self, equations: SteadyEquations, point: Point, waves: dict[int, float]) -> None:
        self.equations = equations
        self.point = point
        stage = equations.stage
        _check_memory(stage, point.v)
        equations.set_parameter(point.value)
        _, slow, self._fastest = stage.rates(point.v)
        self.slowest = stage.parts.frozen.slowest_diffusion()
        self.shift = OFF_RATE * math.sqrt(slow * self._fastest)
        if stage.plan.walled_axes:
            self._fastest = max(self._fastest, float(stage.parts.frozen.diffusion().max()))
        self._inverse = ShiftedInverse(equations, point, waves)
        self._whole = WholeSpectrum(self._inverse, len(point.v))
        self.size = self._whole.size

    def find(self, count: int, start: np.ndarray | None, report: Report, effort: Effort) -> list[Eigenpair]:
        """At most `count`, or one more to complete a pair. `start` is a mode from nearby, if there is one."""
        with self._borrowed():
            found = None
            # Without diffusion the stage is no preconditioner.
            if self.size > (ALWAYS_WHOLE if self.slowest else MOST_WHOLE):
                most_stages = np.inf if self.size > MOST_WHOLE else FREE_STAGES + STAGES_PER_UNKNOWN * self.size
                search = KrylovSchur(self._inverse, count, effort.tolerance, most_stages, report)
                with contextlib.suppress(UnsettledError):
                    found = self._by_krylov(search, start, effort)
            if found is None:
                found = self._whole.leading(self.shift, WALL_FACTOR * self._fastest, count, lambda: report(1.0))
            self._inverse.move_to(self.shift)
            scales = self.equations.scales
            return [Eigenpair(s, x * scales, self._inverse.residual(s, x), self._is_shift(x)) for s, x in found]

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[None]:
        """The equations go back to their owner with its tau and its direction."""
        equations = self.equations
        tau = equations.stage.tau
        direction = equations.direction
        equations.direction = None
        self._inverse.shift = 0.0
        try:
            yield
        finally:
            equations.stage.tau = tau
            equations.direction = direction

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

    def _by_krylov(
        self, search: KrylovSchur, near: np.ndarray | None, effort: Effort
    ) -> list[tuple[complex, np.ndarray]]:
        passes = 0
        for band in self._bands():
            if band.least > effort.reach:
                break
            self._inverse.move_to(band.shift)
            before = search.steps
            has_found = search.run_pass(self._start(search, passes, near), band, FEWEST_STEPS)
            # A twin shows in far fewer steps than it takes to converge.
            fewest = max(FEWEST_STEPS, (search.steps - before) // 2)
            near = None
            passes += 1
            while effort.twins and has_found and search.could_take_a_twin():
                has_found = search.run_pass(self._start(search, passes, None), band, fewest)
                passes += 1
        self._inverse.move_to(self.shift)
        return search.modes()

    def _start(self, search: KrylovSchur, number: int, near: np.ndarray | None) -> np.ndarray:
        """The inverse makes it meet the constraints."""
        inverse = self._inverse
        vector = search.apply(search.apply(inverse.rough(number)))
        if near is None:
            return vector
        near = inverse.filtered((near.real if inverse.is_complex else near.real + near.imag) / self.equations.scales)
        return np.asarray(1e-3 * vector / norm(vector, inverse.comm) + near / norm(near, inverse.comm))

    def _is_shift(self, x: np.ndarray) -> bool:
        equations = self.equations
        if not equations.shifts:
            return False
        comm = equations.comm
        shifts = np.array([shift / equations.scales for shift in equations.shifts.values()])
        overlaps = np.array([dots(shifts, shift, comm) for shift in shifts])
        along = np.linalg.lstsq(overlaps, dots(shifts + 0j, x, comm), rcond=1e-10)[0] @ shifts
        return norm(x - along, comm) < SHIFT_MISFIT * norm(x, comm)
