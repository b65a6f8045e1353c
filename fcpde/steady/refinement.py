"""The same steady state on other grids, which are refined until two agree on its leading modes.

Level n has 1.5**n times the declared points along each axis, and the level -1 has 3/4 of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from fcpde.bases import galerkin
from fcpde.bases.axis_modes import MOST_PERIODIC_POINTS
from fcpde.errors import ProblemError
from fcpde.language.axes import MOST_POINTS, Periodic, Walled
from fcpde.language.domain import with_axes
from fcpde.language.problem import Problem
from fcpde.simulation.simulation import parts_of
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.gridded import copy_state
from fcpde.steady.mode_search import Effort, Eigenpair, ModeSearch, Report
from fcpde.steady.ranking import ranks
from fcpde.steady.solution import Workspace
from fcpde.steady.stage_map import StageMap

COARSER, FINER = 3 / 4, 3 / 2
# Above this many unknowns a finer grid is dear, so a coarser one is asked first.
FEW_UNKNOWNS = 1000
# Refinement ends at this level, which has 11 times the points along an axis, or past the first at this many unknowns.
FINEST, MOST_UNKNOWNS = 6, 50_000
# Two grids agree to this share of a rate plus the slowest diffusion.
AGREEMENT = 0.01
# The second grid's search has this tolerance, so its rates are good to about 10 times that of the shift.
CHECK_TOLERANCE = 1e-6


class Refinement:
    """`level` only rises, so that the rates of neighbouring states come from one grid.

    The axes of `waves` hold one wave exactly, and are left alone. `place` puts the state into a workspace, if there is
    a better way than interpolation.
    """

    def __init__(
        self,
        equations: SteadyEquations,
        waves: dict[int, float] | None = None,
        place: Callable[[Workspace], None] | None = None,
    ) -> None:
        self._declared = equations
        self._waves = waves or {}
        self._place = place
        self._equations = {0: equations}
        self.workspaces: dict[int, Workspace] = {}
        self.level = 0
        self._may_coarsen = True

    def _axes(self, level: int) -> dict[sp.Symbol, Periodic | Walled]:
        """Those that differ from the declared ones."""
        compilation = self._declared.stage.parts.compilation
        exact = [compilation.space.coordinates[axis] for axis in self._waves]
        factor = COARSER if level < 0 else FINER**level
        axes: dict[sp.Symbol, Periodic | Walled] = {}
        for coordinate, axis in compilation.problem.domain.axes.items():
            points = round(factor * axis.n)
            if isinstance(axis, Walled):
                points = max(2 * axis.matching, min(points, galerkin.MOST_POINTS))
                axes[coordinate] = Walled(axis.length, points, axis.matching, origin=axis.origin, stretch=axis.stretch)
            elif coordinate not in exact and axis.n > 1:
                most = MOST_PERIODIC_POINTS if compilation.plan.has_corners else MOST_POINTS
                axes[coordinate] = Periodic(axis.length, max(min(points, most), min(axis.n, 4)), axis.origin)
        return axes

    def _points(self, level: int) -> list[int]:
        return [axis.n for axis in self._axes(level).values()]

    def _equations_at(self, level: int) -> SteadyEquations:
        declared = self._declared
        parts = declared.stage.parts
        if level not in self._equations:
            problem = parts.compilation.problem
            domain = with_axes(problem.domain, self._axes(level))
            values = {**problem.parameters, **parts.parameters.by_symbol}
            self.workspaces[level] = Workspace(Problem(domain, problem.equations, problem.boundaries, values))
            self._equations[level] = SteadyEquations(StageMap(parts_of(self.workspaces[level])), declared.parameter)
        return self._equations[level]

    def moved(self, v: np.ndarray, source: int, target: int) -> np.ndarray:
        """A vector of one level's stage map as one of another's."""
        if source == target:
            return v
        if np.iscomplexobj(v):
            return np.asarray(self.moved(v.real, source, target) + 1j * self.moved(v.imag, source, target))
        old = self._equations_at(source).stage
        new = self._equations_at(target).stage
        old.write(v)
        copy_state(old.fields, new.fields)
        return new.read()

    def search(self, point: Point, level: int) -> ModeSearch:
        """About a point of the declared grid."""
        equations = self._equations_at(level)
        if level:
            equations.set_parameter(point.value)
            equations.sizes = self._declared.sizes
            equations.scales = equations.sizes[equations.stage.groups]
            if self._place is None:
                v = self.moved(point.v, 0, level)
            else:
                self._place(self.workspaces[level])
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
            if not self._axes(0) or not pairs:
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
