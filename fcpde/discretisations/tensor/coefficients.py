"""The coefficients in a checkpoint of a box with corners. The file holds the bases that they are in."""

from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.regrid import on_line
from fcpde.discretisations.tensor.axis_modes import axis_modes
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.space import AxisSpace, applied
from fcpde.parallel.slabs import along
from fcpde.parallel.stored_array import Array

ROWS_AT_ONCE = 16


class TensorCoefficients:
    """The `Coefficients` of tensors. Their solvers carry nothing from step to step."""

    def __init__(self, fields: TensorFields) -> None:
        self._fields = fields
        self._spaces = fields.spaces[: fields.plan.evolved_count]
        self.record: dict[str, Any] = {"spaces": [[own.space for own in space] for space in self._spaces]}

    def create(self, file: h5py.File, solver_memory: np.ndarray | None) -> None:
        shape = len(self._spaces), *self._fields.whole_shape
        file.create_dataset("coefficients", shape, float, chunks=(1, 1, *shape[2:]), fletcher32=True)
        for axis, line in enumerate(self._fields.layout.lines):
            if not isinstance(line, GalerkinLine):
                continue
            file.create_dataset(f"eigenfunctions/{axis}", data=line.eigenfunction_table(), fletcher32=True)
            bases = [space[axis].modes.to_line[space[axis].space] for space in self._spaces]
            file.create_dataset(f"bases/{axis}", data=np.array(bases), fletcher32=True)

    def arrays(self, solver_memory: np.ndarray | None) -> Iterator[Array]:
        sizes = self._fields.whole_shape
        region = self._fields.slabs.own, slice(0, sizes[1]), slice(0, sizes[2])
        for component, array in enumerate(self._fields.state.arrays[: len(self._spaces)]):
            yield Array("coefficients", (component,), sizes, np.float64, region, array.view)

    def read(self, file: h5py.File, index: int, lines: Sequence[Basis], space: list[int], component: int) -> np.ndarray:
        fields = self._fields
        own = fields.slabs.own
        first, *others = (_change(file, index, a, lines[a], space[a], fields.spaces[component][a]) for a in range(3))
        if first is None:
            stored = file["coefficients"][index, own]
        else:
            stored = np.zeros((own.stop - own.start, *file["coefficients"].shape[2:]))
            for start in range(0, len(first), ROWS_AT_ONCE):
                rows = slice(start, start + ROWS_AT_ONCE)
                stored += along(file["coefficients"][index, rows], first[rows, own], 0)
        return fields.masked(applied(along, stored, [None, *others]), fields.kept)

    def read_solver_memory(self, file: h5py.File, lines: Sequence[Basis]) -> None:
        return None


def _change(file: h5py.File, index: int, axis: int, line: Basis, space: int, target: AxisSpace) -> np.ndarray | None:
    """From the stored basis of one component along one axis to the present one, or None if they are the same."""
    basis = axis_modes(line, (False, False)).to_line[space]
    if isinstance(line, GalerkinLine):
        basis = line.from_stored(file[f"bases/{axis}"][index], space, file[f"eigenfunctions/{axis}"][:])
    if (line, space) == (target.modes.line, target.space) and np.array_equal(basis, target.modes.to_line[space]):
        return None
    moved = on_line(basis, line, space % line.spaces, target.modes.line, target.space % line.spaces)
    return np.ascontiguousarray((moved @ target.modes.from_line[target.space]).real)
