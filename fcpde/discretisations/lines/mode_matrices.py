"""The inverse of 1 - G, for a linear map G that acts on each horizontal mode by itself.

Between walls that is a dense matrix for each mode, and in a periodic box a small one for each wavevector.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fcpde.arrays import inverse_or_nan, xp
from fcpde.core.fields import Fields, Spectra
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling

# Columns of the matrices are found together, as if they were further modes, until there are this many lines.
LINES_AT_ONCE = 512
INVERTED_AT_ONCE = 8


def unknown_count(plan: Plan, components: int) -> int:
    """The rows of one matrix."""
    return components * (plan.line.size if plan.line.walled else 1)


def table_bytes(plan: Plan, components: int) -> int:
    """Of one set of inverses, over all ranks."""
    rows, columns, line = (axis.line for axis in plan.axes)
    matrices = rows.points * (columns.points // 2 + 1) * line.size // unknown_count(plan, 1)
    return 16 * matrices * unknown_count(plan, components) ** 2


def evolved_components(plan: Plan, coupling: Coupling) -> list[int]:
    return [c for index in coupling.solves if plan.solves[index].evolved for c in plan.solves[index].components]


def dense_table_bytes(plan: Plan) -> int:
    """Of all the matrices for each mode, over all ranks."""
    counts = [len(evolved_components(plan, coupling)) for coupling in plan.couplings]
    for system in plan.systems:
        if system.coupling.terms:
            counts.append(sum(len(plan.solves[index].components) for index in system.coupling.solves))
    # A weighted solve has one matrix for its multiplier, and copies it to apply it.
    counts += [1 for solve in plan.solves if solve.weight is not None for _ in range(2)]
    return sum(table_bytes(plan, count) for count in counts)


class ModeMatrices:
    """G is applied to lines of the modes `chosen` from the layout's."""

    def __init__(self, components: Sequence[int], fields: Fields) -> None:
        self._components = components
        self._line = fields.layout.line
        self._count = fields.layout.mode_count
        self._unknowns = unknown_count(fields.plan, len(components))
        self._columns_at_once = max(1, min(LINES_AT_ONCE // max(1, self._count), self._unknowns))
        self.chosen = np.tile(np.arange(self._count), self._columns_at_once)

    def inverse(self, G: Callable[[Spectra], Spectra]) -> np.ndarray:
        """It is NaN if there is none."""
        count = self._line.size * len(self._components) // self._unknowns
        unknowns = self._unknowns
        batch = self._columns_at_once
        matrices = np.empty((self._count, count, unknowns, unknowns), dtype=complex)
        for first in range(0, unknowns, batch):
            units = np.eye(batch, unknowns, first, dtype=complex)
            repeated = np.repeat(np.repeat(units[:, None], count, axis=1), self._count, axis=0)
            responses = self._stacked(G(self._unstacked(repeated))).reshape(batch, *matrices.shape[:-1])
            columns = units[:, None, None] - responses
            matrices[..., first : first + batch] = np.moveaxis(columns, 0, -1)[..., : unknowns - first]
        for mode in range(0, self._count, INVERTED_AT_ONCE):
            part = matrices[mode : mode + INVERTED_AT_ONCE]
            part[:] = inverse_or_nan(part)
        return matrices

    def times(self, matrices: np.ndarray, spectra: Spectra) -> Spectra:
        return self._unstacked((matrices @ self._stacked(spectra)[..., None])[..., 0])

    def _stacked(self, spectra: Spectra) -> np.ndarray:
        """[mode, matrix, unknown]"""
        parts = [spectra[component] for component in self._components]
        if self._line.walled:
            return xp.concatenate(parts, axis=-1)[:, None]
        return xp.stack(parts, axis=-1)

    def _unstacked(self, values: np.ndarray) -> Spectra:
        parts = xp.split(values, len(self._components), axis=-1)
        return {c: part.reshape(len(part), self._line.size) for c, part in zip(self._components, parts, strict=True)}
