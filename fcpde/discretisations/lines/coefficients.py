"""The coefficients in a checkpoint of a box with at most one walled axis."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.padding import mode_numbers
from fcpde.bases.regrid import is_shared, on_line
from fcpde.core.fields import Fields
from fcpde.parallel.stored_array import Array
from fcpde.plan.records import COLUMN, LINE, ROW

CHUNK_BYTES = 2**19
# In one component. Rank 0 alone allocates them, so a vast grid gets larger ones.
MOST_CHUNKS = 4096


class LineCoefficients:
    """The `Coefficients` of lines. All ranks make this together."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        layout = fields.layout
        self._numbers = np.column_stack([mode_numbers(layout.lines[a].size)[layout.modes[a]] for a in (ROW, COLUMN)])
        # Pencils share out the columns first, and in this order the file is that of a single rank.
        counts = fields.comm.allgather((layout.place[::-1], len(self._numbers)))
        first = sum(count for place, count in counts if place < layout.place[::-1])
        self._own = slice(first, first + len(self._numbers))
        self._total = sum(count for _, count in counts)
        self.record: dict[str, Any] = {"spaces": list(map(fields.plan.space_of, range(fields.plan.evolved_count)))}

    def _rows_in_a_chunk(self, row_bytes: int) -> int:
        return max(1, min(self._total, CHUNK_BYTES // row_bytes), self._total // MOST_CHUNKS)

    def create(self, file: h5py.File, solver_memory: np.ndarray | None) -> None:
        line = self._fields.layout.line
        file.create_dataset("modes", (self._total, 2), np.int64, chunks=(self._rows_in_a_chunk(16), 2), fletcher32=True)
        shape = (self._fields.plan.evolved_count, self._total, line.size)
        chunks = (1, self._rows_in_a_chunk(16 * line.size), line.size)
        file.create_dataset("coefficients", shape, complex, chunks=chunks, fletcher32=True)
        if isinstance(line, GalerkinLine):
            file.create_dataset("eigenfunctions", data=line.eigenfunction_table(), fletcher32=True)
        if solver_memory is not None:
            sizes = (*solver_memory.shape[:2], self._total)
            chunks = (1, 1, self._rows_in_a_chunk(16))
            file.create_dataset("wall_multipliers", sizes, complex, chunks=chunks, fletcher32=True)

    def arrays(self, solver_memory: np.ndarray | None) -> Iterator[Array]:
        own = self._own
        total = self._total
        size = self._fields.layout.line.size
        yield Array("modes", (), (total, 2), np.int64, (own, slice(0, 2)), lambda: self._numbers)
        if solver_memory is not None:
            for index in np.ndindex(solver_memory.shape[:2]):
                yield Array("wall_multipliers", index, (total,), np.complex128, (own,), solver_memory[index].view)
        for component in range(self._fields.plan.evolved_count):
            read = functools.partial(self._fields.state.read, component)
            yield Array("coefficients", (component,), (total, size), np.complex128, (own, slice(0, size)), read)

    def read(self, file: h5py.File, index: int, lines: Sequence[Basis], space: int, component: int) -> np.ndarray:
        layout = self._fields.layout
        line = lines[LINE]
        rows = self._rows_in(file, lines)
        spectrum = np.zeros((len(rows), line.size), dtype=complex)
        block = file["coefficients"].chunks[1]
        for chunk in np.unique(rows[rows >= 0] // block):
            wanted = rows // block == chunk
            spectrum[wanted] = file["coefficients"][index, chunk * block : (chunk + 1) * block][rows[wanted] % block]
        if isinstance(line, GalerkinLine):
            spectrum = line.from_stored(spectrum, space, file["eigenfunctions"][:])
        moved = on_line(spectrum, line, space, layout.line, self._fields.plan.space_of(component))
        return np.where(layout.kept(LINE), moved, 0)

    def read_solver_memory(self, file: h5py.File, lines: Sequence[Basis]) -> np.ndarray | None:
        if "wall_multipliers" not in file:
            return None
        return file["wall_multipliers"][:][..., self._rows_in(file, lines)]

    def _rows_in(self, file: h5py.File, lines: Sequence[Basis]) -> np.ndarray:
        """For each of this rank's modes, its row in the file, or -1."""
        rows = {pair: row for row, pair in enumerate(map(tuple, file["modes"][:].tolist()))}
        found = np.array([rows.get(pair, -1) for pair in map(tuple, self._numbers.tolist())], dtype=int)
        shared = [is_shared(self._numbers[:, a], lines[a], self._fields.layout.lines[a]) for a in (ROW, COLUMN)]
        return np.where(shared[ROW] & shared[COLUMN], found, -1)
