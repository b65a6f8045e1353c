"""The blocks of a system without dt in a box with corners.

They hold the linear terms between scalars that join only equal modes along all axes but one. Along that axis they are
dense.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fcpde.arrays import inverse_or_nan, xp
from fcpde.core.solver import Solver
from fcpde.core.system import Blocks, SystemSolver
from fcpde.discretisations.tensor.axis_modes import V0
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.scalar import ScalarSolver
from fcpde.discretisations.tensor.space import applied, transfer_matrix
from fcpde.plan.records import ROW, System, Term

# In bytes. With larger blocks, GMRES does without them.
LARGEST_TABLE = 2**30
# Of a matrix between two sets of modes, relative to its largest entry. The modes are good to about this.
OFF_DIAGONAL = 1e-7


class _Link(NamedTuple):
    """A term of G, between two of the system's scalars, with its matrix between their modes along each axis."""

    target: int
    source: int
    factor: float
    matrices: list[np.ndarray]

    def is_diagonal_but_along(self, axis: int) -> bool:
        others = self.matrices[:axis] + self.matrices[axis + 1 :]
        return all(abs(A - np.diag(A.diagonal())).max() <= OFF_DIAGONAL * abs(A).max() for A in others)


class TensorSystem(SystemSolver):
    reads_old_values = True

    def __init__(self, fields: TensorFields, system: System, members: Sequence[Solver[Any]]) -> None:
        super().__init__(system, members)
        self._fields = fields
        self._scalars = [solver for solver in members if isinstance(solver, ScalarSolver)]

    def build(self) -> Blocks | None:
        fields = self._fields
        count = len(self._scalars)
        if self.system.is_nonlinear or count < len(self.members):
            return None
        links = [
            self._link(target, term)
            for target, solver in enumerate(self._scalars)
            for term in solver.solve.rights[0].linear
            if term.source in self.components
        ]
        held = {axis: [link for link in links if link.is_diagonal_but_along(axis)] for axis in fields.plan.walled_axes}
        axis = self._axis = max(reversed(held), key=lambda axis: len(held[axis]))
        n = fields.whole_shape[axis]
        if not held[axis] or 8 * math.prod(fields.whole_shape) * count**2 * n > LARGEST_TABLE:
            return None

        reciprocals = [self._as_lines(solver.tables(0.0).reciprocal) for solver in self._scalars]
        G = np.zeros((*reciprocals[0].shape[:2], count, n, count, n))
        for target, source, factor, matrices in held[axis]:
            first, second = (fields.slabs.local(A.diagonal(), i) for i, A in enumerate(matrices) if i != axis)
            rows = factor * np.outer(first, second)[..., None] * reciprocals[target]
            G[:, :, target, :, source] += rows[..., None] * matrices[axis].T
        G = G.reshape(-1, count * n, count * n)
        are_whole = not self.system.has_other_terms and len(links) >= len(self.system.coupling.terms)
        inverses = fields.comm.on_all(lambda: inverse_or_nan(np.eye(count * n) - G))
        regular = self.checked(inverses, fields.comm, are_whole)
        if regular is None:
            return None
        self._inverses = regular
        return self._inverted

    def _link(self, target: int, term: Term) -> _Link:
        source = self.components.index(term.source)
        matrices = []
        for axis, space in enumerate(self._fields.scalar_space):
            matrix = transfer_matrix(space, term.orders[axis], space, term.gaps[axis])
            if matrix.ndim == 1:
                matrix = np.diag(matrix)
            # The carried slopes, which a second derivative reads, are left to the iteration.
            matrix = matrix * np.outer(space.modes.is_series[V0], space.modes.is_series[V0])
            vectors = self._scalars[source].modes[axis].vectors
            loads = self._scalars[target].modes[axis].loads
            if vectors is not None:
                matrix = vectors @ matrix
            if loads is not None:
                matrix = matrix @ loads
            matrices.append(matrix)
        return _Link(target, source, self._fields.factor(term), matrices)

    def _as_lines(self, array: np.ndarray) -> np.ndarray:
        """With the dense axis last. If the ranks share that axis out, every rank takes all the lines."""
        if self._axis == ROW:
            array = self._fields.slabs.whole(array)
        return xp.moveaxis(array, self._axis, -1)

    def _inverted(self, changes: np.ndarray) -> np.ndarray:
        slabs = self._fields.slabs
        amplitudes = [
            applied(slabs.along, change, [modes.amplitudes for modes in solver.modes])
            for change, solver in zip(changes, self._scalars, strict=True)
        ]
        lines = xp.stack(list(map(self._as_lines, amplitudes)), axis=2)
        added = (self._inverses @ lines.reshape(*self._inverses.shape[:2], 1)).reshape(lines.shape) - lines
        parts = xp.moveaxis(added, (2, 3), (0, 1 + self._axis))
        if self._axis == ROW:
            parts = parts[:, slabs.own]
        spectra = [
            applied(slabs.along, part, [modes.vectors for modes in solver.modes])
            for part, solver in zip(parts, self._scalars, strict=True)
        ]
        return changes + xp.stack(spectra)
