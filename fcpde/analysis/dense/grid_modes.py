"""All eigenpairs on one grid: which are gauge modes, and which another grid confirms.

Unresolved modes. The modes are found again on a second grid: a finer one, or a coarser one if there are many points and
that leaves no doubt. A mode is kept if that grid has its rate and its profile, within the tolerances below. A mode of
either grid that grows or leads, and is not kept, is a *fault*, for which points are added. Growth counts from the
rates' `round_off`. In a periodic box with a uniform base state there is no grid, and all modes are exact.

Gauge modes. A *vector potential* is an evolved vector that acts only through its derivatives, and for which adding a
gradient changes no other equation, and its own only by diffusion. That is read from the equations. Its constants and
gradients that meet the wall conditions change no physical field. They are known in closed form, and one computed mode
is removed for each. Scalars, and vectors that do nothing but diffuse, lose no mode.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg

from fcpde.analysis.dense.balance import Block
from fcpde.analysis.dense.eigenfunction import DenseEigenfunction
from fcpde.analysis.dense.eigenproblem import MOST_UNKNOWNS, Eigenpair, Eigenproblem
from fcpde.analysis.dense.gauge import gauge_modes
from fcpde.analysis.dense.wall_modes import thin_wall_mode
from fcpde.core.profiles import Unknowns, interpolate
from fcpde.errors import ProblemError
from fcpde.plan.records import LINE
from fcpde.steady.ranking import ranks
from fcpde.steady.refinement import COARSER, FINER

# Refinement ends at this many times the declared points, or at this many unknowns, whose modes take about 20 s.
MOST_FACTOR = 16
MOST_REFINED = 2000
# Between two grids, a resolved mode's rate moves by this part of the distance to any but its twins at most,
RATE_TOLERANCE = 0.02
# and its shape nowhere by more than this part of its largest value.
SHAPE_TOLERANCE = 0.05
# Points are added until the leading rate moves by no more than this part of that distance.
LEADING_TOLERANCE = 1e-3
# A mode that overlaps none of the finer grid's by this much is an artefact of its grid.
ARTEFACT_OVERLAP = 0.5
# Up to this many points, the finer grid is always used, so that modes which the coarser cannot hold are kept.
FEW_POINTS = 64
# Without smooth modes, two grids must agree on the largest growth rate to this fraction of it.
GROWTH_TOLERANCE = 1e-3


class GridModes:
    """`drift` is how far each rate moves on a grid that confirms its mode, and infinite until one does."""

    def __init__(self, eigenproblem_on: Callable[[Unknowns], Eigenproblem], grid: Unknowns) -> None:
        self._eigenproblem_on = eigenproblem_on
        self.eigenproblem = eigenproblem = eigenproblem_on(grid)
        self._wall_fault = thin_wall_mode(eigenproblem)
        self._pairs = [pair for block in eigenproblem.blocks for pair in eigenproblem.eigenpairs(block)]
        self.rates = np.array([pair.rate for pair in self._pairs], dtype=complex)
        self._allowed_drift = np.zeros(len(self.rates))
        for block in eigenproblem.blocks:
            own = self._in_block(block)
            self._allowed_drift[own] = RATE_TOLERANCE * _separations(self.rates[own], _neighbours(block))
        self._allowed_drift += eigenproblem.round_off
        self._is_gauge = self._find_gauge()
        self._is_exact = LINE in eigenproblem.waves
        self.drift = np.full(len(self.rates), np.inf, dtype=complex)
        if self._is_exact:
            self.drift[:] = 0
        self._compared_points = 0
        # What only the finer grid tells.
        self._is_of_grid = np.zeros(len(self.rates), dtype=bool)
        self._has_confirmed_growth = np.zeros(len(self.rates), dtype=bool)
        self._unmatched_growth = -np.inf
        self._finer_growth = -np.inf
        self._has_rough_modes = False

    def _in_block(self, block: Block) -> np.ndarray:
        return np.flatnonzero([pair.block == block for pair in self._pairs])

    def _find_gauge(self) -> np.ndarray:
        """For each gauge mode in closed form, the eigenpair of its rate that holds most of it."""
        is_gauge = np.zeros(len(self.rates), dtype=bool)
        scales = self.eigenproblem.scales[:, None]
        for rate, modes in gauge_modes(self.eigenproblem).items():
            near = np.flatnonzero((abs(self.rates - rate) <= 2 * self._allowed_drift) & ~is_gauge)
            if rate.real > 0 or not len(near):
                continue
            computed = np.array([self.eigenproblem.balanced_shape(self._pairs[index]) for index in near])
            weights, misfit = _fit(_columns(computed), _columns(np.array(modes) / scales))
            # A closed form that lies mostly outside these modes is no mode of this grid.
            weights = weights[:, np.linalg.norm(misfit, axis=0) < 0.5]
            if weights.size:
                pivots = scipy.linalg.qr(weights.T, mode="r", pivoting=True)[1]
                is_gauge[near[pivots[: weights.shape[1]]]] = True
        return is_gauge

    def compare(self, factor: float) -> None:
        """Confirm what a grid of that many times the points agrees on. A finer grid overrules a coarser one."""
        problem = self.eigenproblem
        grid = problem.base.grid.regridded(factor * problem.line.points)
        points = grid.line.points
        is_known = grid == problem.base.grid or points <= self._compared_points
        if self._is_exact or is_known or len(problem.scales) * points > MOST_UNKNOWNS:
            return
        self._compared_points = points
        self.drift[:] = np.inf
        other = self._eigenproblem_on(grid)
        for block in problem.blocks:
            theirs = other.eigenpairs(block)
            own = self._in_block(block)
            if theirs and len(own):
                self._compare_block(own, theirs, other)

    def _compare_block(self, own: np.ndarray, theirs: list[Eigenpair], other: Eigenproblem) -> None:
        """Confirm each mode for which modes of the other grid agree with its rate and span its shape."""
        problem = self.eigenproblem
        block = theirs[0].block
        line = other.line
        scales = problem.scales[list(block), None]
        their_rates = np.array([pair.rate for pair in theirs])
        finer = max(problem.line, line, key=lambda line: line.points)
        values = np.array([self._pairs[index].values for index in own])
        their_values = np.array([pair.values for pair in theirs])
        shapes = _columns(interpolate(values / scales, problem.line, finer))
        their_shapes = _columns(interpolate(their_values / scales, line, finer))
        is_matched = np.zeros(len(theirs), dtype=bool)
        for shape, index in zip(shapes.T, own, strict=True):
            changes = their_rates - self.rates[index]
            near = abs(changes) <= self._allowed_drift[index]
            # Where many modes share one rate, their shapes are arbitrary.
            is_shared = np.count_nonzero(abs(changes) <= problem.round_off) > _neighbours(block)
            if is_shared or (near.any() and _is_spanned(shape, their_shapes[:, near])):
                self.drift[index] = changes[abs(changes).argmin()]
                is_matched |= near
        if line == finer:
            # A mode of the equations keeps its place in the spectrum, even while its shape is rough.
            is_as_slow = their_rates.real >= self.rates[own].real[self._is_resolved()[own]].max(initial=-np.inf)
            overlaps = abs(their_shapes[:, is_as_slow].conj().T @ shapes)
            self._is_of_grid[own] = overlaps.max(axis=0, initial=0) < ARTEFACT_OVERLAP
            self._has_confirmed_growth[own] = abs(self.rates[own].real - their_rates.real.max()) <= other.round_off
            unmatched = their_rates.real[~is_matched].max(initial=-np.inf)
            self._unmatched_growth = max(self._unmatched_growth, unmatched - other.round_off)
            self._finer_growth = max(self._finer_growth, their_rates.real.max())

    def confirm(self, least: float, count: int | None) -> None:
        """Compare with a coarser grid, or with a finer one if that is cheap or a doubt is left."""
        points = self.eigenproblem.line.points
        if points > FEW_POINTS:
            self.compare(COARSER)
        if points <= FEW_POINTS or self.fault(least, count) or self.caveat(least) or not self.is_accurate(least):
            self.compare(FINER)

    def fastest_growing(self, least: float) -> DenseEigenfunction | None:
        """The leading mode, if it grows faster than `least` and than the grid's error."""
        grows = self._grows(least)
        for factor in COARSER, FINER:
            if grows.any() and not self._surely_grows(least)[grows][self.rates.real[grows].argmax()]:
                self.compare(factor)
        return max(self.chosen(self._surely_grows(least)), key=lambda mode: mode.rate.real, default=None)

    def chosen(self, is_chosen: np.ndarray) -> list[DenseEigenfunction]:
        return [DenseEigenfunction(self.eigenproblem, self._pairs[index]) for index in np.flatnonzero(is_chosen)]

    def _is_resolved(self) -> np.ndarray:
        return np.isfinite(self.drift) & ~self._is_gauge

    def _grows(self, least: float) -> np.ndarray:
        return (self.rates.real > least + self.eigenproblem.round_off) & ~self._is_gauge

    def _surely_grows(self, least: float) -> np.ndarray:
        return self._grows(least) & (abs(self.drift.real) < self.rates.real / 2)

    def _would_lead(self) -> np.ndarray:
        """The unresolved modes that decay more slowly than any resolved one."""
        leading = self.rates.real[self._is_resolved()].max(initial=-np.inf)
        return ~self._is_gauge & (self.rates.real > leading + self.eigenproblem.round_off)

    def _is_leading_continuum(self) -> np.ndarray:
        """A continuous spectrum has no smooth modes, but one growth rate that many share on every grid."""
        if self._has_rough_modes:
            return ~self._is_resolved() & (self._would_lead() | self._grows(0.0))
        shared = self._would_lead() & self._has_confirmed_growth
        return shared & (np.count_nonzero(shared) > self.eigenproblem.line.points / 2)

    def accept_growth_rates(self) -> bool:
        """Keep the leading modes though they are rough, if the finer grid has the same largest growth rate."""
        largest = self.rates.real[~self._is_gauge].max(initial=-np.inf)
        allowed = GROWTH_TOLERANCE * abs(largest) + self.eigenproblem.round_off
        has_same_growth = abs(self._finer_growth - largest) <= allowed
        self._has_rough_modes = bool(has_same_growth and self._would_lead().any() and not self._wall_fault)
        return self._has_rough_modes

    def is_kept(self) -> np.ndarray:
        """The resolved modes, and a continuous spectrum if it would lead them."""
        return self._is_resolved() | self._is_leading_continuum()

    def fault(self, least: float, count: int | None) -> str | None:
        """How the first `count` modes that are kept may give the wrong idea of what grows faster than `least`."""
        if self._wall_fault:
            return self._wall_fault
        growth = self.rates.real
        kept = np.sort(growth[self.is_kept()])
        if count is not None and len(kept) >= count:
            least = max(least, kept[-count])
        is_left_out = ~self.is_kept() & ~self._is_gauge
        would_lead = is_left_out & self._would_lead() & ~self._is_leading_continuum().any()
        grows = is_left_out & self._grows(least)
        leads = would_lead & ~self._is_of_grid
        if grows.any():
            return f"A mode that grows at the rate {growth[grows].max():.3g} is not resolved"
        if self._unmatched_growth > least:
            return f"A mode that grows at the rate {self._unmatched_growth:.3g} on a finer grid is not resolved"
        if leads.any():
            return f"The leading mode, of rate {growth[leads].max():.3g}, is not resolved"
        if is_left_out.any() and not len(kept):
            return "No mode is resolved"
        if len(kept) and self._unmatched_growth > kept[-1] + self.eigenproblem.round_off and not would_lead.any():
            return f"The leading mode, of rate {self._unmatched_growth:.3g} on a finer grid, is not resolved"
        return None

    def is_accurate(self, least: float) -> bool:
        """Whether the leading rate is, and the sign of each growth rate is sure."""
        resolved = np.flatnonzero(self._is_resolved())
        leading = resolved[np.argsort(-ranks(self.rates[resolved]))[:1]]
        allowed = LEADING_TOLERANCE / RATE_TOLERANCE * self._allowed_drift[leading] + self.eigenproblem.round_off
        return bool((abs(self.drift[leading]) <= allowed).all()) and not self._is_uncertain(least).any()

    def _is_uncertain(self, least: float) -> np.ndarray:
        """The growth rates whose sign the second grid leaves open."""
        growth = self.rates.real
        margin = least + self.eigenproblem.round_off
        may_not_grow = self._grows(least) & ~self._surely_grows(least)
        may_not_decay = (growth < -margin) & (growth + self.drift.real > margin)
        return self._is_resolved() & (may_not_grow | may_not_decay)

    def caveat(self, least: float) -> str | None:
        """What no number of points would change."""
        if self._is_leading_continuum().any():
            return (
                "The leading modes belong to a continuous spectrum, or nearly so. A finer grid confirms their growth "
                "rate, but their frequencies and profiles depend on the grid."
            )
        if self._is_uncertain(least).any():
            growth = self.rates.real[self._is_uncertain(least)].max()
            return (
                f"The growth rate {growth:.3g} is within the error of {self.eigenproblem.line.points} points, so the "
                "mode may be neutral."
            )
        return None


def most_points(declared: Eigenproblem) -> int:
    """Where the refinement of a grid ends."""
    return min(MOST_FACTOR * declared.base.line.points, MOST_REFINED // len(declared.components))


def refined_modes(
    eigenproblem_on: Callable[[Unknowns], Eigenproblem], grid: Unknowns, least: float, count: int | None
) -> GridModes:
    """Add points until a second grid confirms the modes that lead or grow faster than `least`, up to `count`."""
    # Each grid is first the second of a pair, and then the first of the next.
    cached: Callable[..., Eigenproblem] = functools.lru_cache(maxsize=1)(eigenproblem_on)
    modes = GridModes(cached, grid)
    modes.confirm(least, count)
    most = most_points(modes.eigenproblem)
    while modes.fault(least, count) or not modes.is_accurate(least):
        finer = grid.regridded(FINER * grid.line.points)
        if finer == grid or FINER * finer.line.points > most:
            break
        grid = finer
        modes = GridModes(cached, grid)
        modes.compare(FINER)
    fault = modes.fault(least, count)
    if fault and not modes.accept_growth_rates():
        cure = ""
        if not modes.fault(least, 1):
            cure = " The leading mode is resolved, so eigenmodes can give it with count=1."
        raise ProblemError(
            f"{fault}, even on {grid.line.points} points. Use more points, or stretch the axis toward a thin layer. If "
            f"the rate rises with the points without end, the equations are ill-posed.{cure}"
        )
    return modes


def _neighbours(block: Block) -> int:
    """How many modes may share a rate by symmetry: one for each component at each wall, or in each direction."""
    return 2 * len(block)


def _separations(rates: np.ndarray, neighbours: int) -> np.ndarray:
    """The distance from each rate to the nearest one that cannot be its twin."""
    distances = np.sort(abs(rates[:, None] - rates), axis=1)
    return distances[:, : neighbours + 1].max(axis=1, initial=0)


def _columns(modes: np.ndarray) -> np.ndarray:
    """modes[mode, ...] as columns of unit norm."""
    columns = modes.reshape(len(modes), -1).T
    return columns / np.linalg.norm(columns, axis=0)


def _fit(basis: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the basis that come closest to each target, and the difference that is left."""
    weights = np.linalg.lstsq(basis, targets)[0]
    return weights, basis @ weights - targets


def _is_spanned(shape: np.ndarray, basis: np.ndarray) -> bool:
    """By the largest difference, since a mean would hide a layer that is one point thick."""
    return bool(abs(_fit(basis, shape)[1]).max() < SHAPE_TOLERANCE * abs(shape).max())
