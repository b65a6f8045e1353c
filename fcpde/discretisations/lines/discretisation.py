"""The `Discretisation` of a box with at most one walled axis."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.line import Line
from fcpde.core.borders import evolved_border
from fcpde.core.iterated_terms import IteratedTerms
from fcpde.core.phase import JoinedEvolution, phases_without_dt
from fcpde.core.protocols import Backend, Imbalance, PowerSpectrum, Settings
from fcpde.core.resolution import Tails, tails_of
from fcpde.core.solver import Solver
from fcpde.core.stages import ArrayBackend
from fcpde.device.choice import array_backend
from fcpde.discretisations.lines.coefficients import LineCoefficients
from fcpde.discretisations.lines.coupled import CoupledSolver
from fcpde.discretisations.lines.deferred import DeferredSolver
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.fourier.roughness import warn_if_rough
from fcpde.discretisations.lines.grid import LineGrid
from fcpde.discretisations.lines.method import line_method
from fcpde.discretisations.lines.mode_matrices import dense_table_bytes, evolved_components, table_bytes, unknown_count
from fcpde.discretisations.lines.noise import line_noise
from fcpde.discretisations.lines.power_spectra import spectrum_along, spectrum_in_shells
from fcpde.discretisations.lines.resolution import Resolution
from fcpde.discretisations.lines.solvability import line_imbalances
from fcpde.discretisations.lines.solvers import mode_solver, solver_class
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.discretisations.lines.system import LineSystem
from fcpde.language.noise import Noise
from fcpde.parallel.layout import Layout
from fcpde.plan.method import SpatialMethod
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Deferred, Solve
from fcpde.plan.wavevectors import Parameters

if TYPE_CHECKING:
    from fcpde.discretisations.lines.llvm.backend import LlvmBackend


def _compiled() -> "type[LlvmBackend]":
    from fcpde.discretisations.lines.llvm.backend import LlvmBackend  # llvmlite may be missing

    return LlvmBackend


class LineDiscretisation:
    backend: Backend

    def __init__(self, plan: Plan, parameters: Parameters, settings: Settings) -> None:
        comm = settings.comm
        self.settings = settings
        is_tiled = "llvm" in (settings.backend, settings.tangent_backend)
        layout_class = _compiled().layout_class if is_tiled else Layout
        row, column, line = (axis.line for axis in plan.axes)
        layout = layout_class((row, column, line), two_thirds=settings.dealias == "2/3")
        layout = layout.shared_out(comm.size, comm.rank, settings.mesh)
        fields = self.fields = LineFields(plan, LineGrid(layout, comm, settings.threads), parameters)
        self.coefficients = LineCoefficients(fields)

        solvers = [
            solver_class(solve, line, settings)(solve, settings.scheme, fields, mode_solver) for solve in plan.solves
        ]
        couplings = [CoupledSolver(coupling, settings.scheme, fields) for coupling in plan.couplings]
        evolved = solvers[: len(plan.evolution.solves)]
        evolution = JoinedEvolution(evolved, couplings, evolved_border(solvers, DeferredSolver), IteratedTerms(solvers))
        self.phases = [evolution, *phases_without_dt(solvers, functools.partial(LineSystem, fields))]
        if settings.backend == "llvm":
            self.backend = _compiled()(fields, self.phases, settings)
        else:
            self.backend = array_backend(fields, self.phases, LineStageValues(layout, plan, settings.scheme), settings)

    @staticmethod
    def method(lines: Mapping[str, Basis], why_collocation: str) -> SpatialMethod:
        return line_method(lines, why_collocation)

    @staticmethod
    def iterates_couplings() -> bool:
        return False

    @staticmethod
    def coupling_cost(plan: Plan, coupling: Coupling) -> float:
        """Python's overhead, and then the dense matrices. Tables beyond 1 GiB are made only for marked terms."""
        count = len(evolved_components(plan, coupling))
        if table_bytes(plan, count) > 2**30:
            return np.inf
        entries = table_bytes(plan, count) / 16
        return max(10, (10 + 6e-5 * entries) / (1 + 2.5e-4 * entries / unknown_count(plan, count)))

    @staticmethod
    def memory_needed(plan: Plan, settings: Settings) -> int:
        if settings.backend == "llvm":
            return _compiled().memory_needed(plan, settings.scheme, settings.is_plain_step) + dense_table_bytes(plan)
        rows, columns, line = (axis.line for axis in plan.axes)
        spectrum_bytes = 16 * rows.points * (columns.points // 2 + 1) * line.size
        return ArrayBackend.memory_needed(plan, settings.scheme, spectrum_bytes) + dense_table_bytes(plan)

    def noise(self, noise: Noise, components: Sequence[int], seeds: Sequence[int] = ()) -> list[np.ndarray]:
        return line_noise(noise, self.fields, components, seeds)

    def check_initial_values(self, components: Collection[int]) -> None:
        line = self.fields.line
        if isinstance(line, Line) and line.walled:
            warn_if_rough(self.fields, self.tails(self.fields.plan.evolution.solves), components)

    @functools.cached_property
    def _resolution(self) -> Resolution:
        return Resolution(self.fields)

    def tails(self, solves: Sequence[Solve]) -> Tails:
        return tails_of(self.fields.comm.sum(self.backend.workbench.measure(self._resolution)), solves)

    def imbalances(self, solver: Solver[Any], time: float) -> list[Imbalance]:
        return line_imbalances(self.fields, solver.solve, time)

    @functools.cached_property
    def _walls(self) -> DeferredSolver:
        return DeferredSolver(self.fields.plan.deferred, self.fields)

    def wall_traces(self, conditions: Sequence[Deferred]) -> list[tuple[np.ndarray, np.ndarray]]:
        return self._walls.samples(self.fields, conditions)

    def power_spectrum(self, axis: int | None, heights: np.ndarray | None) -> PowerSpectrum:
        if axis is not None:
            return spectrum_along(self.fields.grid, axis, heights)
        present = [index for index, declared in enumerate(self.fields.plan.axes) if declared.present]
        return spectrum_in_shells(self.fields.grid, present)
