"""The largest gains of energy on one grid, and the refinement that goes on until a second grid confirms them."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from fcpde.analysis.dense.eigenproblem import MOST_UNKNOWNS, Eigenproblem
from fcpde.analysis.dense.energy import energy_frame
from fcpde.analysis.dense.grid_modes import FEW_POINTS, most_points
from fcpde.analysis.dense.peak_gain import peak_time
from fcpde.analysis.dense.perturbation import VectorPerturbation
from fcpde.analysis.dense.propagator import Amplifier, Propagator
from fcpde.analysis.dense.wall_modes import thin_wall_mode
from fcpde.core.profiles import Unknowns
from fcpde.errors import ProblemError
from fcpde.language.expressions import quote
from fcpde.plan.records import LINE
from fcpde.steady.refinement import COARSER, FINER

# Two grids agree on a gain to this fraction of it, as they do on a leading rate.
GAIN_TOLERANCE = 1e-3
# The times that are chosen, in units of that of the largest gain.
CHOSEN_TIMES = np.arange(31) / 10
# A disturbance without energy may drive this fraction of its size in others by round-off alone.
NO_DRIVE = 1e-6


class GridGains:
    """The disturbances of an eigenproblem, measured by an energy."""

    def __init__(self, problem: Eigenproblem, energy: sp.Expr) -> None:
        self.problem = problem
        self.energy = energy
        self._basis, self._generator, weights, unweights = energy_frame(problem, energy)
        self._rank = len(weights)
        own, drive = np.hsplit(self._generator[: self._rank], [self._rank])
        if drive.size:
            # The response to a slow drive hardly feels the round-off of the fast rates.
            response = np.linalg.solve(own - problem.shift * np.eye(self._rank), drive)
            if abs(response).max() > NO_DRIVE:
                raise _unbounded(problem, energy)
        self._amplifier = Amplifier(own, weights, unweights)
        self.growth = self._amplifier.growth
        self.decays = self.growth < -problem.round_off

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.array([self._amplifier.gain(time) for time in times])

    def times_around_peak(self) -> np.ndarray:
        """If nothing grows, the peak is at 0, and the unit is the time in which the leading mode's energy decays."""
        unit = peak_time(self._amplifier, self.problem.round_off) or -0.5 / self.growth
        return unit * CHOSEN_TIMES

    @cached_property
    def _whole(self) -> Propagator:
        """With the coordinates that have no energy. A passive field, say, is stirred by the others."""
        return self._amplifier if self._rank == len(self._generator) else Propagator(self._generator)

    def optimal(self, time: float) -> tuple[VectorPerturbation, VectorPerturbation]:
        """The disturbance with the largest gain at a time, and what it has then become."""
        start = np.pad(self._amplifier.optimal(time), (0, len(self._generator) - self._rank))
        end = self._whole.advanced(start, time)
        initial = VectorPerturbation(self.problem, self._basis @ start)
        return initial, VectorPerturbation(self.problem, self._basis @ end)


def _unbounded(problem: Eigenproblem, energy: sp.Expr) -> ProblemError:
    cure = "Give an `energy` with a term for each field that drives those in it."
    if not all(potential.solenoidal for potential in problem.base.linearised.potentials):
        cure += " Give a vector potential the gauge div = 0, since the grid keeps other gauges only approximately."
    return ProblemError(
        f"Some disturbances have none of the energy {quote(energy)}, but gain some, so the gain has no bound. {cure}"
    )


class Gains(NamedTuple):
    grid: GridGains
    times: np.ndarray
    values: np.ndarray


def refined_gains(
    eigenproblem_on: Callable[[Unknowns], Eigenproblem], grid: Unknowns, energy: sp.Expr, times: np.ndarray | None
) -> Gains:
    """Those of the finer of the first two grids that agree. With no `times`, they are chosen around the peak."""
    declared = eigenproblem_on(grid)
    if LINE in declared.waves:
        # One wave is exact.
        exact = GridGains(declared, energy)
        return _checked(_gains_on(exact, times), exact)
    problems = (declared if other == grid else eigenproblem_on(other) for other in _grids(declared))
    fault = "No second grid can confirm the gains"
    points = grid.line.points
    for coarse, fine in itertools.pairwise(GridGains(problem, energy) for problem in problems):
        points = fine.problem.line.points
        gains = _gains_on(fine, times)
        found = thin_wall_mode(fine.problem) or _disagreement(gains, fine, coarse)
        if found is None:
            return _checked(gains, fine)
        fault = found
    raise ProblemError(
        f"{fault}, even on {points} points. Use more points, or stretch the axis toward a thin layer. If the gain "
        "rises with the points without end, the energy does not bound the disturbances, or the equations are ill-posed."
    )


def _grids(declared: Eigenproblem) -> Iterator[Unknowns]:
    """In the order of their points. A coarser grid is the cheaper check of one that has many."""
    grid = declared.base.grid
    if grid.line.points > FEW_POINTS and (coarser := grid.regridded(COARSER * grid.line.points)) != grid:
        yield coarser
    yield grid
    most = MOST_UNKNOWNS // len(declared.components)
    while (finer := grid.regridded(FINER * grid.line.points)) != grid and finer.line.points <= most:
        yield finer
        grid = finer
        most = most_points(declared)


def _gains_on(grid: GridGains, times: np.ndarray | None) -> Gains | None:
    """None if the peak is sought, and a mode does not decay."""
    if times is None:
        if not grid.decays:
            return None
        times = grid.times_around_peak()
    return Gains(grid, times, grid.at(times))


def _disagreement(gains: Gains | None, fine: GridGains, coarse: GridGains) -> str | None:
    if gains is None:
        # The grids need only agree on the sign, so half of the rate may be in doubt.
        allowed = abs(fine.growth) / 2 + fine.problem.round_off + coarse.problem.round_off
        if abs(coarse.growth - fine.growth) <= allowed:
            return None
        return f"A mode of growth rate {fine.growth:.3g} is not resolved"
    others = coarse.at(gains.times)
    differing = np.flatnonzero(~np.isclose(others, gains.values, GAIN_TOLERANCE, np.finfo(float).tiny))
    if not len(differing):
        return None
    first = differing[0]
    return (
        f"The gain at the time {gains.times[first]:.4g} is not resolved: the last grid took it from "
        f"{others[first]:.5g} to {gains.values[first]:.5g}"
    )


def _checked(gains: Gains | None, grid: GridGains) -> Gains:
    if gains is None:
        behaviour = "is neutral"
        if grid.growth > grid.problem.round_off:
            behaviour = f"grows at the rate {grid.growth:.3g}"
        raise ProblemError(f"A mode {behaviour}, so the gain need have no peak. Give `times`.")
    too_late = gains.times[np.isinf(gains.values)]
    if len(too_late):
        raise ProblemError(
            f"The gain at the time {too_late.min():.4g} is above 1e308, since a mode grows at the rate "
            f"{grid.growth:.3g}. Give earlier `times`."
        )
    return gains
