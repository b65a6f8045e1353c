"""What the rest of fcpde may ask of a discretisation, and of its back end. A new shape implements these."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import h5py
import numpy as np

from fcpde.bases.basis import Basis
from fcpde.core.fields import Fields
from fcpde.core.grid import Grid
from fcpde.core.phase import PhaseSolver
from fcpde.core.resolution import Tails
from fcpde.core.solver import Solver
from fcpde.core.stage_values import StageMeasures
from fcpde.core.state import State
from fcpde.core.workbench import Held, Workbench
from fcpde.language.noise import Noise
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.stored_array import Array
from fcpde.plan.method import SpatialMethod
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Deferred, Solve
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.stopwatch import Stopwatch


@dataclass(frozen=True)
class Settings:
    """The checked options of a `Simulation`. `is_plain_step` means a fixed dt and `wall_solve="direct"`.

    Newton's method takes no steps. It names the `tangent_backend`, whose way of laying out the spectra is then used.
    """

    scheme: Scheme
    backend: str
    dealias: str
    wall_solve: str
    mesh: tuple[int, int] | None
    is_plain_step: bool
    threads: int
    comm: Communicator
    stopwatch: Stopwatch
    tangent_backend: str | None = None

    @property
    def takes_steps(self) -> bool:
        return self.tangent_backend is None


class Imbalance(NamedTuple):
    """An equation that leaves a component's constant free has a solution only if the two means cancel.

    `size` is that of the larger of their terms, and `doubt` the error of their quadratures.
    """

    component: int
    source_mean: float
    mean_from_walls: float
    size: float
    doubt: float = 0.0


class PowerSpectrum(NamedTuple):
    """`of_values` takes this rank's values on the `grid` to their power at each of the `wavenumbers`."""

    wavenumbers: np.ndarray
    grid: Grid
    of_values: Callable[[np.ndarray], np.ndarray]


class Coefficients(Protocol):
    """The evolved fields in a checkpoint. `lines` are the file's axes.

    `record` goes into the checkpoint's own. A *space* is the basis of a component, as that record names it.
    """

    record: dict[str, Any]

    def create(self, file: h5py.File, solver_memory: np.ndarray | None) -> None:
        """Make the datasets, on rank 0."""

    def arrays(self, solver_memory: np.ndarray | None) -> Iterator[Array]:
        """This rank's share of each of those datasets."""

    def read(self, file: h5py.File, index: int, lines: Sequence[Basis], space: Any, component: int) -> np.ndarray:
        """The file's spectrum of this index, which its record puts in `space`, as one for a component on this grid."""

    def read_solver_memory(self, file: h5py.File, lines: Sequence[Basis]) -> np.ndarray | None:
        """From a file on this same grid."""


class Backend(Protocol):
    """Runs any Plan with any scheme and solvers. All ranks call each method together.

    `Stepper` calls `complete` whenever the state has been written, and then `form_products` and `take_step` for each
    step. A step depends on the state alone, to the bit, so that a resumed run is exact.
    """

    @property
    def stage_values(self) -> StageMeasures: ...

    @property
    def state(self) -> State: ...

    @property
    def workbench(self) -> Workbench: ...

    @property
    def start_of_step(self) -> Held:
        """What `undo` would put back."""

    @property
    def iteration_errors(self) -> Sequence[float]:
        """For each evolved solve, its `Solver.iteration_error` in the last step."""

    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    def complete(self, time: float) -> None:
        """Find the state's fields without dt from its evolved ones."""

    def form_products(self, time: float) -> None:
        """Do the part of a step that does not need its length."""

    def take_step(self, step: float, times: Sequence[float]) -> None:
        """`times` are those of its start and of each stage. If a solver raises ConvergenceError, the state stays."""

    def right_sides(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """Those of a whole phase at the state, as `Fields.right_sides` gives them. Not if `settings.takes_steps`."""

    def move_frame(self, velocity: np.ndarray) -> None:
        """Take the following steps in a frame with this velocity along the Plan's axes, of which `frame_axes` may move.

        Each stage then adds velocity . grad to the explicit terms of the `carried_components`, and the step ends with
        a shift by velocity * step.
        """

    def undo(self) -> None:
        """Put back the evolved fields from before the last step, during which `stage_values` was on."""

    def samples(self) -> np.ndarray:
        """Some of this rank's points at which products were last formed, as columns. They cover every plane and row.

        A column has the point's three coordinates, and then the forms of each phase of the Plan.
        """


class Discretisation(Protocol):
    """A Plan on a grid, with its fields at zero. All ranks call each method together."""

    settings: Settings

    @property
    def fields(self) -> Fields: ...

    @property
    def phases(self) -> Sequence[PhaseSolver]:
        """One for each of the Plan's."""

    @property
    def backend(self) -> Backend: ...

    @property
    def coefficients(self) -> Coefficients: ...

    def __init__(self, plan: Plan, parameters: Parameters, settings: Settings) -> None:
        """Raises a ProblemError for what it cannot do. The values in `parameters` may change before any `reset`."""

    @staticmethod
    def method(lines: Mapping[str, Basis], why_collocation: str) -> SpatialMethod:
        """What the compiler is handed, for the declared axes. Raises a ProblemError if it cannot take them."""

    @staticmethod
    def iterates_couplings() -> bool:
        """Whether it inverts them by `iterated_terms.py`, and not directly."""

    @staticmethod
    def coupling_cost(plan: Plan, coupling: Coupling) -> float:
        """Roughly, of a step with these terms implicit over one without. It is infinite if they cannot be."""

    @staticmethod
    def memory_needed(plan: Plan, settings: Settings) -> int:
        """Bytes in field-sized arrays and tables, over all ranks."""

    def noise(self, noise: Noise, components: Sequence[int], seeds: Sequence[int] = ()) -> list[np.ndarray]:
        """The spectra of one component, or of a vector's along the Plan's axes. They are not yet scaled."""

    def check_initial_values(self, components: Collection[int]) -> None:
        """Warn if the values that these components have been given are too rough for the method."""

    def tails(self, solves: Sequence[Solve]) -> Tails:
        """How well the grid resolves the fields of some solves."""

    def imbalances(self, solver: Solver[Any], time: float) -> list[Imbalance]:
        """Of an equation without dt: one for each component whose constant it leaves free."""

    def wall_traces(self, conditions: Sequence[Deferred]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each condition: this rank's places[axis, point] on its wall, and the inputs[input, point] there."""

    def power_spectrum(self, axis: int | None, heights: np.ndarray | None) -> PowerSpectrum:
        """Along a periodic axis, or with None in shells. heights[height, point] interpolate along the walled axis."""
