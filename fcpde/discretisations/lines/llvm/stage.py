"""The parts of a line pass that do not depend on the basis: the stage's sum, and moving lines about."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.discretisations.lines.llvm.sent_forms import SentForms
from fcpde.discretisations.lines.llvm.tile import Tile
from fcpde.discretisations.lines.stage_values import LineStageValues
from fcpde.jit.memory import Cells, Ints, Scalars, accumulator
from fcpde.jit.processor import LANES
from fcpde.jit.values import Complex, Int, loop, total, transpose, when
from fcpde.plan.records import Form, Solve, Sweep
from fcpde.schemes import Combination, Stage


@dataclass(frozen=True)
class Stepping:
    """A stage of a scheme, and whether that scheme takes the operator D implicitly.

    A stage's sum may be split between two passes, of which one has the linear terms and the other the products.
    """

    stage: Stage
    is_implicit: bool
    has_linear_terms: bool = True
    has_products: bool = True


def has_explicit_operator(solve: Solve, stepping: Stepping | None) -> bool:
    return solve.has_operator and stepping is not None and stepping.has_linear_terms and not stepping.is_implicit


class StageSum:
    """Without `stepping`, as for a field without dt, the sum is the terms themselves."""

    def __init__(self, tile: Tile, values: np.ndarray, stepping: Stepping | None) -> None:
        self._tile = tile
        self._values = values
        self._stepping = stepping
        self._step = tile.scope.whole(Scalars, tile.storage.step)[0]
        self._carried: list[int] = []
        if stepping is not None and tile.storage.frame is not None:
            self._carried = tile.storage.frame.carried
            self._frame_term = tile.storage.frame.term(tile.scope)

    def of(self, terms: Complex, component: int, k: Int) -> Complex:
        """One coefficient of the right side, from the explicit terms. This also saves their part in later stages."""
        if self._stepping is None:
            return terms
        tile = self._tile
        if component in self._carried:
            terms += self._frame_term(tile.lines(self._values, component), k)
        change = terms * self._step
        stage = self._stepping.stage
        for register, combination in stage.saves.items():
            saved = self._combine(combination, component, k, change)
            tile.lines(tile.storage.registers[register], component)[k] = saved
        return self._combine(stage.right, component, k, change)

    def _combine(self, combination: Combination, component: int, k: Int, change: Complex) -> Complex:
        storage = self._tile.storage
        arrays = [(storage.state, combination.start), (self._values, combination.current)]
        if combination.base is not None:
            arrays.append((storage.registers[combination.base], 1.0))
        terms = [self._tile.lines(array, component)[k] * weight for array, weight in arrays if weight]
        return total([*terms, change * combination.rate])


def forms_to_send(tile: Tile, sweep: Sweep) -> list[Form]:
    return [sweep.forms[index] for index in SentForms.of(sweep, tile.plan).sent]


def send_slabs(tile: Tile, forms: Sequence[Callable[[Int], Complex]]) -> None:
    """Put each form's value at each place into the exchange array."""
    if not forms:
        return
    for slab in loop(tile.layout.slab_count):
        for slot, form in enumerate(forms):
            cells = tile.slot(slab, slot)
            for mode, value in enumerate(transpose([form(slab * LANES + plane) for plane in range(LANES)])):
                cells.store(mode, value, past_cache=tile.storage.streams)


def take_slabs(tile: Tile, sweep: Sweep, latest: np.ndarray) -> None:
    """Leave the products' values in their work lines."""
    for slab in loop(tile.layout.slab_count):
        for slot in loop(len(sweep.products)):
            cells = tile.slot(slab, slot)
            line = tile.product(slot) + slab * LANES
            for plane, value in enumerate(transpose([cells[mode] for mode in range(LANES)])):
                line[plane] = value


def compress(tile: Tile, stages: LineStageValues, line_of: Callable[[int], Cells]) -> None:
    """Fill `stages.latest`, if the stages are watched. `line_of(component)` is what its compression acts on."""
    scope = tile.scope
    positions = np.arange(tile.line.size) if stages.is_collocated else np.argsort(tile.layout.line_order)
    for _ in when(scope.whole(Ints, tile.storage.watches_stages)[0]):
        for component, compression in enumerate(stages.compressions):
            values = line_of(component)
            entry_count = len(compression.starts) - 1
            target = scope.of_item(Cells, stages.latest) + component * entry_count
            sources = scope.whole(Ints, positions[compression.sources])
            starts = scope.whole(Ints, compression.starts)
            weights = scope.whole(Scalars, compression.weights)
            for entry in loop(entry_count):
                part = accumulator()
                for index in loop(starts[entry], starts[entry + 1]):
                    part[0] += values[sources[index]] * weights[index]
                target[entry] = part[0]


def keep_start(tile: Tile) -> None:
    """Before the last stage overwrites the state, keep it for a retry."""
    storage = tile.storage
    for _ in when(tile.scope.whole(Ints, storage.watches_stages)[0]):
        for component in loop(tile.plan.evolved_count):
            start = tile.lines(storage.state, component)
            tile.lines(storage.stage, component).copy_from(start, tile.line.size)
