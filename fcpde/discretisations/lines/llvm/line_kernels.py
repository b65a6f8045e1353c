"""What the compiled back end needs of one basis: its kernels, and the tables of its solver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.discretisations.lines.llvm.stage import Stepping
from fcpde.discretisations.lines.llvm.tile import Tile
from fcpde.discretisations.lines.per_mode import PerModeSolver
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.jit.memory import Cells, aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.values import Complex, loop, total
from fcpde.plan.records import Phase, Sweep


class SolveTables(ABC):
    """A solver's coefficients, laid out in tiles and kept in step with dt. `wall_data` is [tile, condition]."""

    # [tile, ..., probe, part, lane]
    response: np.ndarray

    def __init__(self, solver: PerModeSolver[Any], layout: TiledLayout) -> None:
        self.solve = solver.solve
        self._solver = solver
        self._layout = layout
        self.wall_data = aligned_zeros(layout.block_count, len(self.solve.conditions), 2, LANES)
        self._loaded_data: object = None
        self.reset()

    def reset(self) -> None:
        """Forget all that depends on the parameters."""
        self._loaded_weight: float | None = None

    def load(self, stage: int) -> None:
        """Follow the solver, which has been prepared, to one of its stages."""
        solver = self._solver
        if solver.weight != self._loaded_weight:
            self._fill(solver.build(solver.weight))
            self._loaded_weight = solver.weight
        if solver.wall_data.has_data:
            if solver.data is not self._loaded_data:
                self._loaded_data = solver.data
                self._data_by_stage = self._layout.to_blocks(np.stack(list(solver.data), axis=1))
            self.wall_data[:] = self._data_by_stage[:, stage]

    def respond(self, tile: Tile, readings: Sequence[Complex]) -> Cells:
        """Trace the product of `response` with the readings of the probes."""
        count = math.prod(self.response.shape[1:-3])
        response = tile.scope.of_item(Cells, self.response)
        outputs = Cells.local(count)
        for output in loop(count):
            row = response + output * len(readings)
            outputs[output] = total([row[probe] * reading for probe, reading in enumerate(readings)])
        return outputs

    @staticmethod
    @abstractmethod
    def fit(solver: object) -> bool:
        """Whether the kernels solve as this solver does. A subclass may solve in its own way."""

    @abstractmethod
    def _fill(self, modes: Any) -> None:
        """From what the solver builds for this rank's modes."""


AnyTile = TypeVar("AnyTile", bound=Tile)
Tables = TypeVar("Tables", bound=SolveTables)


@dataclass(frozen=True)
class LineKernels(Generic[AnyTile, Tables]):
    """Each function traces the work on one tile. The arrays that they take are the state, or the values of a stage."""

    tile: type[AnyTile]
    tables: type[Tables]
    # Take the products from the exchange array to the work lines after the components.
    take: Callable[[AnyTile, Sweep, np.ndarray], None]
    # Leave the right sides in the components' work lines. If there are tables, their solves may begin.
    update: Callable[[AnyTile, Phase, np.ndarray, Stepping | None, Sequence[Tables]], None]
    # End a compiled solve, and store it.
    finish: Callable[[AnyTile, Tables, np.ndarray], None]
    # Put the forms into the exchange array, and compress into the stage values. The flag says that `finish` just ran.
    send: Callable[[AnyTile, Sweep, np.ndarray, bool, LineStageValues | None], None]
