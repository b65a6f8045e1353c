"""The same steady state on other grids, which are refined until two agree on its leading modes.

Level n has 1.5**n times the declared points along each axis, and the level -1 has 3/4 of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.discretisations.choose import MOST_WALLED_POINTS_BY_DEFAULT
from fcpde.errors import ProblemError
from fcpde.language.axes import MOST_POINTS, Walled
from fcpde.simulation.parts import Parts
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.mode_search import Effort, Eigenpair, ModeSearch, Report
from fcpde.steady.ranking import ranks

COARSER = 3 / 4
FINER = 3 / 2
FEWEST_PERIODIC_POINTS = 4
# Above this many unknowns a finer grid is dear, so a coarser one is asked first.
FEW_UNKNOWNS = 1000
# Refinement ends at this level, which has 11 times the points along an axis, or past the first at this many unknowns.
FINEST = 6
MOST_UNKNOWNS = 50_000
# Two grids agree to this fraction of a rate plus the slowest diffusion.
AGREEMENT = 0.01
# The second grid's search has this tolerance, so its rates are good to about 10 times that of the shift.
CHECK_TOLERANCE = 1e-6


class Refinement:
    """`level` only rises, so that the rates of neighbouring states come from one grid.

    The axes of `waves` hold one wave exactly, and are left alone. `place` puts the state into a grid's parts, if there
    is a better way than interpolation.
    """

    def __init__(
        self,
        equations: SteadyEquations,
        waves: dict[int, float] | None = None,
        place: Callable[[Parts], None] | None = None,
    ) -> None:
        self._declared = equations
        self._waves = waves or {}
        self._place = place
        self._equations = {0: equations}
        self.level = 0
        self._may_coarsen = True

    def _grid(self, level: int) -> dict[sp.Symbol, int]:
        """The points along each axis that is refined."""
        compilation = self._declared.stage.parts.compilation
        exact = [compilation.space.coordinates[axis] for axis in self._waves]
        factor = COARSER if level < 0 else FINER**level
        grid = {}
        for coordinate, axis in compilation.problem.domain.axes.items():
            points = round(factor * axis.n)
            if isinstance(axis, Walled):
                grid[coordinate] = max(2 * axis.matching, min(points, MOST_WALLED_POINTS_BY_DEFAULT))
            elif coordinate not in exact and axis.n > 1:
                most = min(compilation.plan.method.most_periodic_points, MOST_POINTS)
                grid[coordinate] = max(min(points, most), min(axis.n, FEWEST_PERIODIC_POINTS))
        return grid

    def _points(self, level: int) -> list[int]:
        return list(self._grid(level).values())

    def _equations_at(self, level: int) -> SteadyEquations:
        if level not in self._equations:
            self._equations[level] = self._declared.on_grid(self._grid(level))
        return self._equations[level]

    def moved(self, v: np.ndarray, source: int, target: int) -> np.ndarray:
        """A vector of one level's stage map as one of another's."""
        if source == target:
            return v
        if np.iscomplexobj(v):
            return self.moved(v.real, source, target) + 1j * self.moved(v.imag, source, target)
        return self._equations_at(target).stage.taken_from(self._equations_at(source).stage, v)

    def search(self, point: Point, level: int) -> ModeSearch:
        """About a point of the declared grid."""
        equations = self._equations_at(level)
        if level:
            equations.set_parameter(point.value)
            equations.measure_by(self._declared.sizes)
            if self._place is None:
                v = self.moved(point.v, 0, level)
            else:
                self._place(equations.stage.parts)
                v = equations.stage.read()
            point = replace(point, v=v)
        return ModeSearch(equations, point, self._waves)

    def _second_levels(self, search: ModeSearch) -> Iterator[int]:
        own = self._points(self.level)
        finer = self._points(self.level + 1)
        is_dear = search.size > FEW_UNKNOWNS or finer == own
        is_coarser = all(np.less(self._points(-1), own))
        if not self.level and self._may_coarsen and is_dear and is_coarser:
            yield -1
            self._may_coarsen = False
        is_allowed = self.level < FINEST and search.size * np.prod(np.divide(finer, own)) <= MOST_UNKNOWNS
        if finer != own and (is_allowed or not self.level):
            yield self.level + 1

    def confirmed(
        self, point: Point, count: int, start: np.ndarray | None, report: Report, effort: Effort
    ) -> tuple[ModeSearch, list[Eigenpair]]:
        """The modes of the first level that another confirms. `start` is a vector of the present level."""
        while True:
            search = self.search(point, self.level)
            pairs = search.find(count, start, report, effort)
            if not self._grid(0) or not pairs:
                return search, pairs
            # Besides what does not decay, there is the first mode that does, and its conjugate.
            needed = min(count, 2 + sum(pair.rate.real > -_allowed(0, search) for pair in pairs))
            others: list[Eigenpair] = []
            level = self.level
            for level in self._second_levels(search):
                others = self.search(point, level).find(needed, None, report, Effort(CHECK_TOLERANCE))
                if _agree(pairs, others, search):
                    return search, pairs
            if level <= self.level:
                raise self._unresolved(pairs)
            self.level = level
            start = None

    def _unresolved(self, pairs: list[Eigenpair]) -> ProblemError:
        points = "x".join(map(str, self._points(self.level)))
        return ProblemError(
            f"The leading modes are not resolved. No two grids of up to {points} points agree on them, and the last "
            f"has the growth rate {pairs[0].rate.real:.3g}. Use more points, or stretch a walled axis toward a thin "
            "layer. If the rate rises with the points without end, the equations are ill-posed."
        )


def _allowed(size: float, search: ModeSearch) -> float:
    return AGREEMENT * (abs(size) + search.slowest) + 10 * CHECK_TOLERANCE * search.shift


def _agree(first: list[Eigenpair], second: list[Eigenpair], search: ModeSearch) -> bool:
    """On all modes that do not decay, and on the first that does. The state's own shifts do not count."""
    ours = np.array([pair.rate for pair in first if not pair.is_shift], dtype=complex)
    theirs = np.array([pair.rate for pair in second if not pair.is_shift], dtype=complex)
    return _are_among(ours, theirs, search) and _are_among(theirs, ours, search)


def _are_among(rates: np.ndarray, others: np.ndarray, search: ModeSearch) -> bool:
    for rate in rates:
        allowed = _allowed(rate.real, search)
        has_growth = abs(others.real - rate.real) <= allowed
        # The other list ends before this rate, or among modes that grow as fast.
        is_past_end = ranks(np.array(rate)) <= ranks(others).min(initial=np.inf) + allowed
        is_first = rate == rates[0] and len(others) > 0
        has_frequency = abs(abs(others.imag) - abs(rate.imag)) <= _allowed(abs(rate), search)
        if not (has_growth & has_frequency).any() and not (is_past_end and (has_growth.any() or not is_first)):
            return False
        if rate.real < -_allowed(0, search):
            break
    return True
