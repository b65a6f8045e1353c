"""The `Discretisation` of a box with several walled axes."""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.core.borders import evolved_border
from fcpde.core.iterated_terms import IteratedTerms
from fcpde.core.phase import JoinedEvolution, PhaseSolver, phases_without_dt
from fcpde.core.protocols import Backend, Imbalance, PowerSpectrum, Settings
from fcpde.core.resolution import Tails, tails_of
from fcpde.core.solver import Solver
from fcpde.core.stages import ArrayBackend
from fcpde.device.choice import array_backend
from fcpde.discretisations.tensor.bordered_system import BorderedSystem
from fcpde.discretisations.tensor.coefficients import TensorCoefficients
from fcpde.discretisations.tensor.coupled import TensorCoupling, iteration_cost
from fcpde.discretisations.tensor.deferred import FaceBorder
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.method import tensor_method
from fcpde.discretisations.tensor.noise import tensor_noise
from fcpde.discretisations.tensor.resolution import tail_squares
from fcpde.discretisations.tensor.scalar import ScalarSolver
from fcpde.discretisations.tensor.solenoidal import SolenoidalSolver
from fcpde.discretisations.tensor.solver import MeanSolver
from fcpde.discretisations.tensor.space import project_matrix
from fcpde.discretisations.tensor.stage_values import TensorStageValues
from fcpde.discretisations.tensor.system import TensorSystem
from fcpde.errors import GridProblemError, ProblemError
from fcpde.language.noise import Noise
from fcpde.parallel.layout import Layout
from fcpde.parallel.slabs import Slabs
from fcpde.plan.method import SpatialMethod
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Deferred, Solve, System
from fcpde.plan.wavevectors import Parameters


def _backend_maker(settings: Settings) -> Callable[..., Backend]:
    if settings.backend != "llvm":
        return array_backend
    from fcpde.discretisations.tensor.llvm.backend import LlvmTensorBackend  # llvmlite may be missing

    return LlvmTensorBackend


def _solver_class(solve: Solve) -> Callable[..., Solver[Any]]:
    if solve.reduction is not None:
        return MeanSolver
    return ScalarSolver if solve.multiplier is None else SolenoidalSolver


def _system_solver(fields: TensorFields, system: System, members: Sequence[Solver[Any]]) -> PhaseSolver:
    conditions = [condition for condition in fields.plan.deferred if condition.solve in system.coupling.solves]
    if conditions:
        return BorderedSystem(fields, system, members, conditions)
    return TensorSystem(fields, system, members)


class TensorDiscretisation:
    def __init__(self, plan: Plan, parameters: Parameters, settings: Settings) -> None:
        comm = settings.comm
        self.settings = settings
        row, column, line = (axis.line for axis in plan.axes)
        if comm.size > row.points or settings.mesh not in (None, (comm.size, 1)):
            raise GridProblemError(
                f"With several walled axes the ranks share out {plan.axes[0].name} alone, so there may be at most "
                f"{row.points} of them, and no other mesh than ({comm.size}, 1)."
            )
        layout = Layout((row, column, line), two_thirds=settings.dealias == "2/3")
        slabs = Slabs(row.size, comm, settings.stopwatch)
        fields = self.fields = TensorFields(plan, layout, slabs, settings.threads, parameters)
        self.coefficients = TensorCoefficients(fields)

        self._solvers = [_solver_class(solve)(solve, settings.scheme, fields) for solve in plan.solves]
        border = evolved_border(self._solvers, FaceBorder)
        iterated = IteratedTerms(self._solvers, [TensorCoupling(own, self._solvers) for own in plan.couplings])
        evolution = JoinedEvolution(self._solvers[: len(plan.evolution.solves)], (), border, iterated)
        self.phases = [evolution, *phases_without_dt(self._solvers, functools.partial(_system_solver, fields))]
        stage_values = TensorStageValues(fields, settings.scheme)
        self.backend = _backend_maker(settings)(fields, self.phases, stage_values, settings)

    @staticmethod
    def method(lines: Mapping[str, Basis], why_collocation: str) -> SpatialMethod:
        return tensor_method(lines, why_collocation)

    @staticmethod
    def iterates_couplings() -> bool:
        return True

    @staticmethod
    def coupling_cost(plan: Plan, coupling: Coupling) -> float:
        return iteration_cost(plan, coupling)

    @staticmethod
    def memory_needed(plan: Plan, settings: Settings) -> int:
        return ArrayBackend.memory_needed(plan, settings.scheme, 8 * math.prod(axis.line.size for axis in plan.axes))

    def noise(self, noise: Noise, components: Sequence[int], seeds: Sequence[int] = ()) -> list[np.ndarray]:
        return tensor_noise(noise, self.fields, self._solvers, components, seeds)

    def check_initial_values(self, components: Collection[int]) -> None:
        """The Galerkin method takes any."""

    def tails(self, solves: Sequence[Solve]) -> Tails:
        return tails_of(self.fields.comm.sum(self.backend.workbench.measure(tail_squares)), solves)

    def imbalances(self, solver: Solver[Any], time: float) -> list[Imbalance]:
        if isinstance(solver, ScalarSolver) and solver.is_singular:
            return [solver.imbalance(time)]
        return []

    @functools.cached_property
    def _walls(self) -> FaceBorder:
        return FaceBorder(self.fields.plan.deferred, self.fields)

    def wall_traces(self, conditions: Sequence[Deferred]) -> list[tuple[np.ndarray, np.ndarray]]:
        return self._walls.samples(self.fields, conditions)

    def power_spectrum(self, axis: int | None, heights: np.ndarray | None) -> PowerSpectrum:
        if axis is None or heights is not None:
            raise ProblemError("`at` in Spectrum needs a box with a single walled axis. Leave it out.")
        fields = self.fields
        others = sorted(set(range(3)) - {axis})
        grid = fields.averaging_grid(others).integrating(others)
        weights = {other: grid.rules[other].weights for other in others}
        space = fields.scalar_space[axis]

        def spectrum(values: np.ndarray) -> np.ndarray:
            amplitudes = fields.slabs.along(values, project_matrix(space, 0, space.modes.line.grid_rule), axis)
            return np.bincount(space.modes.numbers, grid.contracted(amplitudes**2, weights).ravel())

        return PowerSpectrum(space.modes.k[: space.modes.line.points // 2 + 1], grid, spectrum)
