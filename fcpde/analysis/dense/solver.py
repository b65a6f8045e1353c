"""The eigensolver for a state that is a profile along the line, or uniform."""

import functools
from typing import Any

import numpy as np
import sympy as sp

from fcpde.analysis.dense.base_state import OFF_LINE, BaseState, read_profiles
from fcpde.analysis.dense.eigenfunction import DenseEigenfunction
from fcpde.analysis.dense.eigenproblem import MOST_UNKNOWNS, Eigenproblem
from fcpde.analysis.dense.energy import default_energy
from fcpde.analysis.dense.grid_gains import Gains, refined_gains
from fcpde.analysis.dense.grid_modes import GridModes, refined_modes
from fcpde.analysis.dense.steadiness import unsteadiness
from fcpde.analysis.eigensolver import LEAST_OVERLAP, Confirmed, Rates, Setting, check_has_modes
from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.linearise import linearise
from fcpde.core.profiles import Unknowns, interpolate
from fcpde.discretisations.choose import method_for_any_size, profile_unknowns
from fcpde.errors import NotUniformError, ProblemError
from fcpde.language.problem import Problem
from fcpde.parallel.communicator import Communicator
from fcpde.plan.check_parameters import check_parameters
from fcpde.plan.records import COLUMN, LINE, ROW

# Between walls the rough grid has a third of the points, but at least as many as resolve the usual critical modes.
ROUGH_POINTS = 55


class DenseSolver:
    """It raises `NotUniformError` if the modes are not waves with a profile. Each rank works alone."""

    is_local = False

    def __init__(self, problem: Problem, about: Any, parameter: sp.Symbol | None) -> None:
        self.comm = Communicator()
        self.refinements = 0
        self._values = dict(problem.parameters)
        self._parameter = parameter
        self._compilation = compile_problem(problem, method_for_any_size(problem.domain))
        plan = self._compilation.plan
        grid = profile_unknowns(plan)
        if grid is None:
            raise NotUniformError("The box is a duct or a cavity, with more than one walled axis.")
        if plan.mean_constraints:
            raise NotUniformError("The problem holds a mean to a given value. Make its unknown a parameter.")
        check_has_modes(plan)
        self._profiles = read_profiles(about, self._compilation)
        self._linearised = linearise(self._compilation)
        leaves = {leaf for form in self._linearised.variations for term in form for leaf in term.coefficient.leaves}
        if leaves & OFF_LINE or any(condition.residual.leaves & OFF_LINE for condition in plan.deferred):
            raise NotUniformError("A coefficient varies in time or along a periodic axis.")
        self._may_be_one_wave = not plan.line.walled and ("coordinate", LINE) not in leaves
        self._grid = self._rough = grid
        if parameter is not None and plan.line.walled and plan.line.points > ROUGH_POINTS:
            self._rough = grid.regridded(max(ROUGH_POINTS, plan.line.points // 3))

    def _base_state(self, setting: Setting, grid: Unknowns) -> BaseState:
        compilation = self._compilation
        if self._parameter is not None:
            self._values[self._parameter] = setting.value
        parameters = compilation.space.leaf_values(self._values)
        compilation.check_values(self._values)
        check_parameters(compilation.plan, parameters)
        base = BaseState(self._linearised, self._profiles, grid, parameters)
        size = len(compilation.plan.components) * self._grid.line.points
        if size > MOST_UNKNOWNS and not self._is_one_wave(base):
            raise ProblemError(f"There are {size} unknowns, over the limit of {MOST_UNKNOWNS}. Use fewer points.")
        return base

    def _is_one_wave(self, base: BaseState) -> bool:
        return self._may_be_one_wave and not np.ptp(base.values, axis=1).any()

    def _eigenproblem(self, setting: Setting, grid: Unknowns) -> Eigenproblem:
        base = self._base_state(setting, grid)
        if not self._is_one_wave(base):
            return Eigenproblem(base, grid, setting.waves(base.plan, (ROW, COLUMN)))
        waves = setting.waves(base.plan, (ROW, COLUMN, LINE))
        return Eigenproblem(base, grid.one_wave(waves[LINE]), waves)

    def unsteadiness(self, setting: Setting) -> list[str]:
        return list(unsteadiness(self._base_state(setting, self._grid)))

    def confirmed(self, setting: Setting, least: float, count: int | None) -> Confirmed:
        modes = refined_modes(functools.partial(self._eigenproblem, setting), self._grid, least, count)
        if modes.eigenproblem.base.grid != self._grid:
            self._grid = self._rough = modes.eigenproblem.base.grid
            self.refinements += 1
        kept = modes.chosen(modes.is_kept())
        return Confirmed(kept, modes.fastest_growing(least), modes.eigenproblem.round_off, modes.caveat(least))

    def gains(self, setting: Setting, energy: sp.Expr | None, times: np.ndarray | None) -> Gains:
        """With no `times`, at some that include that of the largest gain."""
        if energy is None:
            energy = default_energy(self._linearised)
        return refined_gains(functools.partial(self._eigenproblem, setting), self._grid, energy, times)

    def rates(self, setting: Setting, is_nearby: bool) -> Rates:
        problem = self._eigenproblem(setting, self._rough)
        return Rates([problem.rates(block) for block in problem.blocks], problem.round_off)

    def leading(self, setting: Setting) -> DenseEigenfunction | None:
        return GridModes(functools.partial(self._eigenproblem, setting), self._rough).fastest_growing(0.0)

    def follow(self, mode: DenseEigenfunction, setting: Setting, is_rough: bool) -> DenseEigenfunction | None:
        """The fastest to grow of those that are about as like it as any."""
        last_grid = mode.problem.base.grid
        grid = last_grid if is_rough else self._grid
        problem = self._eigenproblem(setting, grid)
        values = interpolate(mode.pair.values, last_grid.line, grid.line)
        shape = problem.balanced_shape(mode.pair._replace(values=values))
        sizes = np.linalg.norm(shape, axis=1)
        block = max(problem.blocks, key=lambda block: sizes[list(block)].sum())
        # The shift is a little off the last rate, since it must not be a rate itself.
        pairs = problem.eigenpairs_near(mode.rate + 0.05 * abs(mode.rate) + 1e-7 * problem.fastest, block)
        overlaps = [abs(np.vdot(shape, problem.balanced_shape(pair))) for pair in pairs]
        if max(overlaps, default=0) < LEAST_OVERLAP:
            # The rate has moved past those of other modes.
            pairs = problem.eigenpairs(block)
            overlaps = [abs(np.vdot(shape, problem.balanced_shape(pair))) for pair in pairs]
        least = LEAST_OVERLAP * max(overlaps, default=0)
        alike = [DenseEigenfunction(problem, pairs[index]) for index in np.flatnonzero(np.array(overlaps) >= least)]
        return max(alike, key=lambda found: found.rate.real, default=None)

    def drop_rough_grid(self) -> bool:
        had_one = self._rough != self._grid
        self._rough = self._grid
        return had_one
