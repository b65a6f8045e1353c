"""The eigensolver for a state that varies along several axes, and for a box with corners."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fcpde.analysis.eigensolver import LEAST_OVERLAP, Confirmed, Rates, Setting, check_has_modes
from fcpde.analysis.krylov.eigenfunction import KrylovEigenfunction
from fcpde.core.krylov import dots, norm
from fcpde.errors import ProblemError
from fcpde.language.arguments import whole_number
from fcpde.language.axes import Periodic
from fcpde.language.problem import Problem, varied
from fcpde.simulation.parts import Parts, steady_parts
from fcpde.simulation.progress import Progress
from fcpde.simulation.state_view import parts_of
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.mode_search import Effort, Eigenpair, ModeSearch
from fcpde.steady.newton import Iteration
from fcpde.steady.refinement import Refinement
from fcpde.steady.solution import Solution, take_guess
from fcpde.steady.stage_map import StageMap
from fcpde.steady.symmetries import Symmetries

# The modes that `eigenmodes` gives by default, and at most.
LEADING = 6
MOST_LEADING = 200
# A search for an onset follows a conjugate pair. Its survey watches two, and needs only their trends.
FOLLOWED = 2
SURVEYED = 4
SURVEY_TOLERANCE = 1e-8
# If some of the leading modes are left out, twice as many are sought, and this many more.
SPARE_MODES = 6
# A base state is steady if a stage changes it by less than this fraction, as for a profile.
STEADY = 1e-4


class KrylovSolver:
    """It works on a box in which each axis that the state does not depend on holds just one wave.

    With a `parameter` it leaves out the modes that are neutral at all its values. All ranks call it together.
    """

    is_local = True
    _refinement: Refinement
    _search: ModeSearch

    def __init__(self, problem: Problem, about: Any, parameter: sp.Symbol | None = None) -> None:
        self._problem = problem
        self._about = about
        self._parameter = parameter
        parts = steady_parts(problem)
        check_has_modes(parts.plan)
        self.comm = parts.comm
        self.refinements = 0
        speeds = take_guess(parts, about, "about")
        stage = StageMap(parts)
        self._equations = SteadyEquations(stage)
        self._base = Point(stage.read(), speeds)
        stage.choose_tau(self._base.v)
        self._equations.linearise(Point(self._base.v), rescales=True)
        present = {index: axis.line for index, axis in enumerate(parts.plan.axes) if axis.present}
        uniform = set(self._equations.invariant) - set(self._equations.shifts)
        self._uniform = [axis for axis in present if axis in uniform]
        self._shown_lines = {axis: line for axis, line in present.items() if axis not in uniform}
        # Such a state is followed as the parameter changes, and polished on another grid.
        self._is_solved = _is_solution_of(problem, about) and (
            parameter is not None or parts_of(about).parameters.by_symbol == parts.parameters.by_symbol
        )
        self._setting: Setting | None = None
        self._waves: dict[int, float] | None = None
        self._symmetries = Symmetries()
        self._followed: Eigenpair | None = None
        # On the way to an onset, only rates of the sizes that have led so far are sought.
        self._reach = 0.0

    def _build_box(self, waves: dict[int, float]) -> None:
        problem = self._problem
        source = self._equations.stage
        axes = {}
        # Each rank needs a point, and a wave three. An odd count has no Nyquist mode.
        points = self.comm.size | 1
        for axis, k in waves.items():
            coordinate = source.parts.compilation.space.coordinates[axis]
            if k:
                axes[coordinate] = Periodic(2 * np.pi / abs(k), max(3, points))
            else:
                axes[coordinate] = Periodic(problem.domain.axes[coordinate].length, points)
        parts = steady_parts(varied(problem, axes, {}))
        source.write(self._base.v)
        take_guess(parts, source.parts)
        self._equations = SteadyEquations(StageMap(parts), self._parameter)
        self._base = replace(self._base, v=self._equations.stage.read())
        self._waves = waves
        self._start: np.ndarray | None = None
        # Formulas may have features that the declared grid does not see.
        place = self._place if _has_formulas(self._about) else None
        self._refinement = Refinement(self._equations, waves, place)
        self._refinement.level = self.refinements

    def _place(self, parts: Parts) -> None:
        for component in range(len(parts.plan.components)):
            parts.fields.set_spectrum(component, 0 * parts.fields.state.read(component))
        with warnings.catch_warnings():
            # The declared grid has given them.
            warnings.simplefilter("ignore", UserWarning)
            take_guess(parts, self._about, "about")

    def _move_to(self, setting: Setting) -> None:
        if setting == self._setting:
            return
        self._setting = None
        waves = setting.waves(self._equations.stage.plan, self._uniform)
        if waves != self._waves:
            self._build_box(waves)
        equations = self._equations
        stage = equations.stage
        equations.set_parameter(setting.value)
        base = replace(self._base, value=setting.value)
        self._changes = np.zeros(len(stage.solves))
        if self._is_solved:
            base = Iteration(equations).converged(base)
        else:
            if _depends_on(self._about, self._parameter):
                self._place(stage.parts)
                base = replace(base, v=stage.read())
            stage.choose_tau(base.v)
            self._changes = stage.sizes(equations.linearise(base, rescales=True)[: len(stage.groups)])
        self._base = base
        self._setting = setting

    def _find(self, setting: Setting, count: int, effort: Effort, confirms: bool = False) -> list[KrylovEigenfunction]:
        """The leading modes but for gauge modes: of the present grid, or if it `confirms`, of one that another does."""
        self._move_to(setting)
        more = 2 * count + SPARE_MODES
        for wanted in count, more, 2 * more:
            pairs = self._pairs(wanted, effort, confirms)
            modes = [KrylovEigenfunction(pair, self._search, self._shown_lines) for pair in pairs]
            modes = [mode for mode in modes if not mode.is_gauge()]
            is_enough = len(modes) >= min(count, len(pairs)) or wanted > count
            if self._parameter is not None:
                modes = self._without_symmetries(modes)
            if modes:
                self._start = np.sum([mode.pair.v for mode in modes], axis=0)
                self._reach = max(self._reach, 2 * abs(modes[0].rate))
            if is_enough and (modes or self._parameter is None):
                return modes
        raise ProblemError("All the leading modes are neutral, so no growth rate changes sign.")

    def _pairs(self, count: int, effort: Effort, confirms: bool) -> list[Eigenpair]:
        with contextlib.closing(Progress(self.comm)) as progress:

            def report(error: float) -> None:
                fraction = np.log(error + 1e-300) / np.log(effort.tolerance)
                progress.show(float(np.clip(fraction, 0, 1)), f"modes, error {error:.1e}")

            if not confirms:
                self._search = self._refinement.search(self._base, self.refinements)
                return self._search.find(count, self._start, report, effort)
            self._search, pairs = self._refinement.confirmed(self._base, count, self._start, report, effort)
        if self._refinement.level != self.refinements:
            self.refinements = self._refinement.level
            self._start = self._followed = None
        return pairs

    def _without_symmetries(self, modes: list[KrylovEigenfunction]) -> list[KrylovEigenfunction]:
        """At its onset the followed mode is as neutral as they are, so it is known by its shape."""
        is_kept = self._symmetries.are_others([mode.pair for mode in modes], self._search.shift)
        if self._followed is not None and is_kept.any() and not is_kept.all():
            scales = self._search.equations.scales
            shapes = np.array([mode.pair.v / scales for mode in modes], dtype=complex)
            shapes /= [[norm(shape, self.comm)] for shape in shapes]
            followed = self._followed.v / scales
            overlaps = abs(dots(shapes, followed, self.comm)) / norm(followed, self.comm)
            best = overlaps.argmax()
            is_kept[best] |= overlaps[best] > LEAST_OVERLAP and not modes[best].pair.is_shift
        return [modes[index] for index in np.flatnonzero(is_kept)]

    def unsteadiness(self, setting: Setting) -> list[str]:
        self._move_to(setting)
        if self._changes.max() < STEADY:
            return []
        solve = self._equations.stage.solves[int(self._changes.argmax())]
        return [f"its terms would change {solve.name} by {self._changes.max():.2g} of its size"]

    def confirmed(self, setting: Setting, least: float, count: int | None) -> Confirmed:
        if self._parameter is None:
            count = whole_number(count or LEADING, "count", 1, MOST_LEADING)
        modes = self._find(setting, count or FOLLOWED, Effort(twins=self._parameter is None), confirms=True)
        round_off = Effort.tolerance * self._search.shift
        growing = next((mode for mode in modes if mode.rate.real > least + round_off), None)
        return Confirmed(modes, growing, round_off)

    def rates(self, setting: Setting, is_nearby: bool) -> Rates:
        # A pair may change places with the last of the modes.
        modes = self._find(setting, SURVEYED + FOLLOWED * is_nearby, Effort(SURVEY_TOLERANCE))
        return Rates([np.array([mode.rate for mode in modes])], SURVEY_TOLERANCE * self._search.shift)

    def leading(self, setting: Setting) -> KrylovEigenfunction:
        mode = self._find(setting, FOLLOWED, Effort(reach=self._reach or np.inf))[0]
        self._followed = mode.pair
        return mode

    def follow(self, mode: KrylovEigenfunction, setting: Setting, is_rough: bool) -> KrylovEigenfunction:
        """Only the leading modes are found, so the first of them stands for it."""
        return self.leading(setting)

    def drop_rough_grid(self) -> bool:
        return False


def _is_solution_of(problem: Problem, about: Any) -> bool:
    if not isinstance(about, Solution):
        return False
    return about.problem.equations == problem.equations and about.problem.boundaries.keys() == problem.boundaries.keys()


def _has_formulas(about: Any) -> bool:
    kinds = sp.Basic | sp.MatrixBase | int | float
    return isinstance(about, Mapping) and all(isinstance(value, kinds) for value in about.values())


def _depends_on(about: Any, parameter: sp.Symbol | None) -> bool:
    return isinstance(about, Mapping) and any(parameter in getattr(v, "free_symbols", ()) for v in about.values())
