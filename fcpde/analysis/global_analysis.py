"""The leading modes about a state that varies along several axes, or in a box with corners."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from fcpde.analysis.global_mode import GlobalMode
from fcpde.analysis.mode import Modes
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.axes import Periodic
from fcpde.language.domain import axis_of, with_axes
from fcpde.language.operators import curl
from fcpde.language.problem import Problem, without_random_forcings
from fcpde.plan.records import LINE
from fcpde.simulation.progress import Progress
from fcpde.simulation.simulation import parts_of
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.mode_search import Effort, Eigenpair, ModeSearch
from fcpde.steady.newton import Iteration
from fcpde.steady.refinement import Refinement
from fcpde.steady.solution import Solution, Workspace, take_guess
from fcpde.steady.stage_map import StageMap

# A base state is steady if its scaled residual is below this.
STEADY = 1e-4
# Of a gauge mode's curl, and of its other fields.
GAUGE = 1e-5
# If some of the leading modes are gauge modes, the search is repeated for this many more.
SPARE_MODES = 6


def varies_along_planes(about: Any) -> bool:
    """Whether it is a solution that a profile along one axis cannot stand for."""
    if not isinstance(about, Solution):
        return False
    leaves = {leaf for formula in about.plan.formulas() for leaf in formula.leaves}
    return bool(about.speeds) or any(kind == "coordinate" and index != LINE for kind, index in leaves)


def _has_formulas(about: Any) -> bool:
    return isinstance(about, Mapping) and all(
        isinstance(value, sp.Basic | sp.MatrixBase | int | float) for value in about.values()
    )


class GlobalAnalysis:
    """It works on a box in which each axis that the state does not depend on holds just one wave."""

    _sim: Workspace
    _equations: SteadyEquations
    _base: Point
    _refinement: Refinement
    search: ModeSearch

    def __init__(self, problem: Problem, about: Any, parameter: sp.Symbol | None = None) -> None:
        self._problem, self._about, self._parameter = without_random_forcings(problem), about, parameter
        self._whole = Workspace(self._problem)
        if not self._whole.plan.evolution.solves:
            raise ProblemError("The problem has no dt, so it has no modes. fcpde.solve solves it.")
        self._speeds = take_guess(self._whole, about, "about")
        equations = SteadyEquations(stage := StageMap(parts_of(self._whole)))
        stage.choose_tau(v := stage.read())
        equations.linearise(Point(v), rescales=True)
        stage.write(v)
        self._coordinates, self._comm = stage.parts.compilation.space.coordinates, stage.comm
        self._uniform = [
            axis for axis in equations.invariant if axis not in equations.shifts and stage.plan.axes[axis].present
        ]
        is_same = isinstance(about, Solution) and (about.problem.equations, about.problem.boundaries.keys()) == (
            problem.equations,
            problem.boundaries.keys(),
        )
        # Such a state is followed as the parameter changes, and polished on another grid.
        self._is_followed = is_same and (
            parameter is not None or parts_of(about).parameters.by_symbol == stage.parts.parameters.by_symbol
        )
        self._waves: dict[int, float] | None = None
        self._has_warned = False

    def wavenumbers(self, given: Any) -> dict[int, float]:
        if given is not None and not isinstance(given, Mapping):
            raise ProblemError(f"wavenumbers is {given!r}. Write a dictionary, such as {{x: 2.0}}.")
        waves = dict.fromkeys(self._uniform, 0.0)
        for coordinate, value in (given or {}).items():
            if axis_of(self._problem.domain, coordinate).line.walled:
                raise ProblemError(
                    f"Axis {coordinate} is walled, so it has no wavenumber. Give those of the periodic axes."
                )
            if (axis := self._coordinates.index(coordinate)) not in waves:
                raise ProblemError(
                    f"The base state or a coefficient varies along {coordinate}, so leave out that wavenumber."
                )
            waves[axis] = real_number(value, f"The wavenumber along {coordinate}")
        return waves

    def _prepare(self, waves: dict[int, float]) -> None:
        problem, axes, source = self._problem, {}, self._whole if self._waves is None else self._sim
        level = self.level
        for axis, k in waves.items():
            # Each rank needs a point.
            points = max(3, self._comm.size | 1) if k or self._comm.size > 1 else 1
            axes[self._coordinates[axis]] = Periodic(
                2 * np.pi / abs(k) if k else self._whole.plan.axes[axis].line.length, points
            )
        if self._waves is not None:
            self._equations.stage.write(self._base.v)
        self._sim = Workspace(
            Problem(with_axes(problem.domain, axes), problem.equations, problem.boundaries, problem.parameters)
        )
        take_guess(self._sim, source)
        self._equations = SteadyEquations(StageMap(parts_of(self._sim)), self._parameter)
        self._waves, self._base = waves, Point(self._equations.stage.read(), self._speeds)
        self._last: np.ndarray | None = None
        self._refinement = Refinement(self._equations, waves, self._place if _has_formulas(self._about) else None)
        self._refinement.level = level

    @property
    def level(self) -> int:
        """How many times the grid has been refined."""
        return 0 if self._waves is None else self._refinement.level

    def _place(self, sim: Workspace) -> None:
        """Formulas may have features that the declared grid does not see."""
        fields = parts_of(sim).fields
        for component in range(len(sim.plan.components)):
            fields.set_spectrum(component, 0 * fields.state.read(component))
        with warnings.catch_warnings():
            # The declared grid has given them.
            warnings.simplefilter("ignore", UserWarning)
            take_guess(sim, self._about, "about")

    def _base_state(self, value: float) -> Point:
        equations, about, stage = self._equations, self._about, self._equations.stage
        equations.set_parameter(value)
        base = Point(self._base.v, self._base.speeds, value)
        if self._is_followed:
            return Iteration(equations).converged(base)
        if isinstance(about, Mapping) and any(
            isinstance(each, sp.Basic | sp.MatrixBase) and each.has(self._parameter)
            for each in about.values()
            if self._parameter
        ):
            stage.write(0 * base.v)
            take_guess(self._sim, about, "about")
            base = Point(stage.read(), base.speeds, value)
        stage.choose_tau(base.v)
        F = equations.linearise(base, rescales=True)
        if not (residuals := stage.sizes(F[: len(stage.groups)])).max() < STEADY and not self._has_warned:
            self._has_warned = True
            name = stage.solves[int(np.nan_to_num(residuals, nan=np.inf).argmax())].name
            self._comm.warn(
                f"The base state is not steady: its terms would change {name} by {residuals.max():.2g} of its size. "
                "fcpde.solve finds a steady one.",
            )
        return base

    def leading(
        self, waves: dict[int, float], count: int, value: float, effort: Effort, confirms: bool = False
    ) -> list[Eigenpair]:
        """Those of the present grid, or if it `confirms` them, of one that another grid agrees with.

        `value` is that of the parameter, if there is one. Gauge modes are left out.
        """
        if waves != self._waves:
            self._prepare(waves)
        self._base = self._base_state(value)
        potentials = self._potentials()
        with contextlib.closing(Progress(None if self._comm.rank == 0 else False)) as progress:

            def report(error: float) -> None:
                progress.show(float(np.clip(-np.log10(error + 1e-300) / 9, 0, 1)), f"modes, error {error:.1e}")

            for wanted in count, 2 * count + SPARE_MODES:
                if confirms:
                    self.search, found = self._refinement.confirmed(self._base, wanted, self._last, report, effort)
                else:
                    self.search = self._refinement.search(self._base, self.level)
                    found = self.search.find(wanted, self._last, report, effort)
                pairs = [pair for pair in found if not any(self._is_gauge(pair, *each) for each in potentials)]
                self._last = sum((pair.v for pair in pairs[1:]), pairs[0].v) if pairs else None
                if len(pairs) >= min(count, len(found)):
                    break
        return pairs

    def _potentials(self) -> list[tuple[sp.ImmutableMatrix, list[int]]]:
        compilation = parts_of(self._sim).compilation
        found = self._equations.stage.potentials
        space, fields = compilation.space, list(compilation.sources)
        vectors = [
            next(parts for parts in space.vectors.values() if space.fields[fields[own[0]]] in parts) for own in found
        ]
        return [(sp.ImmutableMatrix(parts), own) for parts, own in zip(vectors, found, strict=True)]

    def _is_gauge(self, pair: Eigenpair, vector: sp.ImmutableMatrix, components: list[int]) -> bool:
        stage, mode = self.search.equations.stage, self.mode(pair)
        sizes = stage.sizes(pair.v) / self.search.equations.sizes
        others = [
            size for size, solve in zip(sizes, stage.solves, strict=True) if not set(solve.components) & set(components)
        ]
        if max(others, default=0) > GAUGE * sizes.max():
            return False
        length = max(axis.line.length for axis in stage.plan.axes if axis.present)
        return bool(length * abs(mode.profile(curl(vector))).max() < GAUGE * abs(mode.profile(vector)).max())

    def mode(self, pair: Eigenpair) -> GlobalMode:
        """Of the latest search."""
        sim = self._refinement.workspaces.get(self.level, self._sim)
        return GlobalMode(pair, sim, self.search, self._waves or {}, [axis.line for axis in self._sim.plan.axes])

    def modes(self, given: Any, count: int) -> Modes:
        pairs = self.leading(self.wavenumbers(given), count, 0.0, Effort(twins=True), confirms=True)
        return Modes(Modes(map(self.mode, pairs))[:count])
