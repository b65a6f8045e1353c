"""The coefficients in a checkpoint of a box with at most one walled axis."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.padding import mode_numbers
from fcpde.fields.fields import Fields
from fcpde.output.blocks import Array
from fcpde.output.hdf5 import h5py
from fcpde.output.regrid import matching_rows, on_new_line
from fcpde.output.stored_axes import eigenfunction_table, in_own_eigenfunctions
from fcpde.plan.records import COLUMN, LINE, ROW

CHUNK_BYTES = 2**19
# In one component. Rank 0 alone allocates them, so a vast grid gets larger ones.
MOST_CHUNKS = 4096


class LineCoefficients:
    """All ranks make this together. `record` goes into the checkpoint's own."""

    def __init__(self, fields: Fields, solver_memory: np.ndarray | None) -> None:
        self._fields, self._memory, layout = fields, solver_memory, fields.layout
        self._numbers = np.stack(
            [mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN)], axis=1
        )
        # Pencils share out the columns first, and in this order the file is that of a single rank.
        counts = fields.comm.allgather((layout.place[::-1], len(self._numbers)))
        first = sum(count for place, count in counts if place < layout.place[::-1])
        self._own, self._total = slice(first, first + len(self._numbers)), sum(count for _, count in counts)
        self.record = {"spaces": [fields.plan.space_of(component) for component in range(fields.plan.evolved_count)]}

    def _rows_in_a_chunk(self, row_bytes: int) -> int:
        return max(1, min(self._total, CHUNK_BYTES // row_bytes), self._total // MOST_CHUNKS)

    def create(self, file: h5py.File) -> None:
        line, count = self._fields.layout.line, self._fields.plan.evolved_count
        file.create_dataset("modes", (self._total, 2), np.int64, chunks=(self._rows_in_a_chunk(16), 2), fletcher32=True)
        shape, chunks = (count, self._total, line.size), (1, self._rows_in_a_chunk(16 * line.size), line.size)
        file.create_dataset("coefficients", shape, complex, chunks=chunks, fletcher32=True)
        if (table := eigenfunction_table(line)) is not None:
            file.create_dataset("eigenfunctions", data=table, fletcher32=True)
        if self._memory is not None:
            sizes, chunks = (*self._memory.shape[:2], self._total), (1, 1, self._rows_in_a_chunk(16))
            file.create_dataset("wall_multipliers", sizes, complex, chunks=chunks, fletcher32=True)

    def arrays(self) -> Iterator[Array]:
        own, total, size = self._own, self._total, self._fields.layout.line.size
        yield Array("modes", (), (total, 2), np.int64, (own, slice(0, 2)), lambda: self._numbers)
        if self._memory is not None:
            for index in np.ndindex(self._memory.shape[:2]):
                yield Array("wall_multipliers", index, (total,), np.complex128, (own,), self._memory[index].view)
        for component in range(self._fields.plan.evolved_count):
            read = functools.partial(self._fields.state.read, component)
            yield Array("coefficients", (component,), (total, size), np.complex128, (own, slice(0, size)), read)


def read_line_spectra(
    file: h5py.File, record: Mapping[str, Any], lines: Sequence[Basis], wanted: Mapping[int, int], fields: Fields
) -> dict[int, np.ndarray]:
    """On the present grid. `lines` are the file's axes, and `wanted` has the file's index of some components."""
    rows, spectra = matching_rows(file["modes"][:], list(lines), fields.layout), {}
    for component, index in wanted.items():
        spectrum, space = _read_rows(file["coefficients"], index, rows), record.get("spaces", {index: 0})[index]
        if "eigenfunctions" in file:
            spectrum = in_own_eigenfunctions(spectrum, space, lines[LINE], file["eigenfunctions"][:])
        spectra[component] = on_new_line(spectrum, lines[LINE], space, fields.layout, fields.plan.space_of(component))
    return spectra


def read_solver_memory(file: h5py.File, lines: Sequence[Basis], fields: Fields) -> np.ndarray | None:
    if "wall_multipliers" not in file:
        return None
    return np.asarray(file["wall_multipliers"][:][..., matching_rows(file["modes"][:], list(lines), fields.layout)])


def _read_rows(dataset: h5py.Dataset, component: int, rows: np.ndarray) -> np.ndarray:
    """Row -1 is a row of zeros."""
    result, block = np.zeros((len(rows), dataset.shape[2]), dtype=complex), dataset.chunks[1]
    for index in np.unique(rows[rows >= 0] // block):
        wanted = rows // block == index
        result[wanted] = dataset[component, index * block : (index + 1) * block][rows[wanted] % block]
    return result
