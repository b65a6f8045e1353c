"""Solve coupled linear equations without dt in a box with corners, or one whose coefficients vary.

A sweep F solves each equation once, with the other terms as they were. GMRES finds its fixed point. Where the linear
terms join only equal modes along all axes but one, `LineSystem` inverts them exactly, and is the preconditioner.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fcpde.bases.axis_modes import V0
from fcpde.errors import ConvergenceError, ProblemError
from fcpde.fields.tensor_fields import TensorFields
from fcpde.fields.tensor_space import applied, transfer_matrix
from fcpde.plan.records import ROW, Term
from fcpde.solvers.gmres import gmres
from fcpde.solvers.system import LARGEST_GAIN, TOLERANCE, WORST_RESIDUAL
from fcpde.solvers.tensor.scalar import ScalarSolver
from fcpde.solvers.tensor.solver import TensorSolver

LARGEST_TABLE = 2**30
# The Krylov space may take this many bytes, and vectors.
KRYLOV_BYTES, MOST_VECTORS = 2**28, 600
# Of a matrix between two sets of modes, relative to its largest entry.
OFF_DIAGONAL = 1e-7


class LineSystem:
    """The inverse of 1 - F among the modes of some scalars, dense along one `axis` and diagonal along the others."""

    def __init__(self, solvers: Sequence[ScalarSolver], fields: TensorFields) -> None:
        self._solvers, self._fields, self._inverse = solvers, fields, None
        places = {solver.solve.components[0]: index for index, solver in enumerate(solvers)}
        terms = [
            (
                target,
                places[term.source],
                fields.factor(term),
                self._between(term, solvers[places[term.source]], solver),
            )
            for target, solver in enumerate(solvers)
            for term in solver.solve.rights[0].linear
            if term.source in places
        ]

        def separable(axis: int) -> list[tuple[int, int, float, list[np.ndarray]]]:
            return [term for term in terms if all(_is_diagonal(each) for i, each in enumerate(term[3]) if i != axis)]

        self._axis = axis = max(reversed(fields.plan.walled_axes), key=lambda axis: len(separable(axis)))
        n, count = fields.layout.lines[axis].size, len(solvers)
        if (
            not separable(axis)
            or 8 * np.prod([line.size for line in fields.layout.lines]) * count**2 * n > LARGEST_TABLE
        ):
            return
        # Along the shared axis, every rank takes all the lines.
        whole = fields.slabs.whole if axis == ROW else np.asarray
        reciprocals = [np.moveaxis(whole(solver.tables(1.0)[1]), axis, -1) for solver in solvers]
        matrices = np.zeros((*reciprocals[0].shape[:2], count, n, count, n))
        for target, source, factor, between in separable(axis):
            first, second = (
                each.diagonal()[fields.slabs.own if i == ROW else slice(None)]
                for i, each in enumerate(between)
                if i != axis
            )
            rows = factor * np.outer(first, second)[..., None] * reciprocals[target]
            matrices[:, :, target, :, source] -= rows[..., None] * between[axis].T
        self._inverse = fields.comm.on_all(lambda: _inverted(matrices.reshape(-1, count * n, count * n), solvers))

    def _between(self, term: Term, source: ScalarSolver, target: ScalarSolver) -> list[np.ndarray]:
        matrices = []
        for space, order, gap, old, new in zip(
            self._fields.scalar_space, term.orders, term.gaps, source.modes, target.modes, strict=True
        ):
            matrix = transfer_matrix(space, order, space, gap)
            matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
            # The carried slopes, which a second derivative reads, are left to the iteration.
            matrix = matrix * np.outer(*[space.modes.is_series[V0]] * 2)
            matrix = matrix if old.vectors is None else old.vectors @ matrix
            matrices.append(matrix if new.vectors is None else matrix @ new.vectors.T)
        return matrices

    def __bool__(self) -> bool:
        return self._inverse is not None

    def __call__(self, changes: np.ndarray) -> np.ndarray:
        assert self._inverse is not None
        slabs, axis = self._fields.slabs, self._axis
        pairs = list(zip(changes, self._solvers, strict=True))
        amplitudes = [
            applied(slabs.along, each, [modes.amplitudes for modes in solver.modes]) for each, solver in pairs
        ]
        lines = np.stack(
            [np.moveaxis(slabs.whole(each) if axis == ROW else each, axis, -1) for each in amplitudes], axis=2
        )
        added = (self._inverse @ lines.reshape(*self._inverse.shape[:2], 1)).reshape(lines.shape) - lines
        parts = np.moveaxis(added, (2, 3), (0, 1 + axis))[:, slabs.own if axis == ROW else slice(None)]
        return changes + [
            applied(slabs.along, part, [modes.vectors for modes in solver.modes])
            for part, solver in zip(parts, self._solvers, strict=True)
        ]


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(abs(matrix - np.diag(matrix.diagonal())).max() <= OFF_DIAGONAL * abs(matrix).max())


def _inverted(matrices: np.ndarray, solvers: Sequence[TensorSolver]) -> np.ndarray:
    try:
        inverse = np.linalg.inv(np.eye(matrices.shape[-1]) + matrices)
    except np.linalg.LinAlgError:
        inverse = np.full((1, 1), np.inf)
    if not abs(inverse.diagonal(axis1=-2, axis2=-1)).max(initial=0) < LARGEST_GAIN:
        raise ProblemError(
            f"The equations for {', '.join(each.solve.name for each in solvers)} have no single solution with "
            "these wall conditions and parameters. Fix what they leave free, or move away from the resonance."
        )
    return inverse


class TensorSystem:
    def __init__(self, solvers: Sequence[TensorSolver], is_nonlinear: bool) -> None:
        self._is_nonlinear = is_nonlinear
        self._solvers, self._components = solvers, [c for solver in solvers for c in solver.solve.components]
        self.reset()

    def reset(self) -> None:
        self._lines: LineSystem | None = None

    def improve(self, fields: TensorFields, time: float) -> None:
        scalars = [solver for solver in self._solvers if isinstance(solver, ScalarSolver)]
        if self._lines is None and len(scalars) == len(self._solvers) and not self._is_nonlinear:
            self._lines = LineSystem(scalars, fields)
        arrays, lines = [fields.state.arrays[component] for component in self._components], self._lines
        before, rights = np.array(arrays), (fields.right_sides(solver.solve, time) for solver in self._solvers)
        # With the preconditioner all equations read the old values, and without it the newest.
        for solver, right in zip(self._solvers, list(rights) if lines else rights, strict=True):
            solver.apply(right, 0, fields)
        for array, part in zip(arrays, before + lines(np.array(arrays) - before), strict=True) if lines else ():
            array[:] = part

    def solve(self, fields: TensorFields, time: float) -> None:
        """Put the solution into `fields`. It does not depend on what they held."""
        if self._is_nonlinear:
            return
        arrays = [fields.state.arrays[component] for component in self._components]

        def improved(v: np.ndarray) -> np.ndarray:
            for array, part in zip(arrays, v, strict=True):
                array[:] = part
            self.improve(fields, time)
            return np.array(arrays)

        first = improved(np.zeros((len(arrays), *fields.shape)))
        if not np.isfinite(fields.largest(first)):
            return
        # Each solve is measured in its own unit. One that the first sweep leaves at 0 gets it from the second.
        units = np.array([self._slot_units(component, fields) for component in self._components])
        sizes = np.array([abs(v / units).max(axis=(1, 2, 3), initial=0) for v in (first, improved(first))]).max(axis=0)
        counts = [len(solver.solve.components) for solver in self._solvers]
        sizes = np.repeat(np.maximum.reduceat(fields.comm.max(sizes), [0, *itertools.accumulate(counts[:-1])]), counts)
        units = units * np.where(sizes > 0, sizes, 1)[:, None, None, None]
        vectors = int(np.clip(KRYLOV_BYTES // fields.comm.sum(first.nbytes), 30, MOST_VECTORS))
        v, share = gmres(
            lambda v: v - (improved(v * units) - first) / units, first / units, TOLERANCE, fields.comm, vectors
        )
        if not share <= WORST_RESIDUAL:
            raise ConvergenceError(
                f"The iteration for {', '.join(each.solve.name for each in self._solvers)} stalls at a residual of "
                f"{share:.1g} at t = {time:.6g}. The equations may have no solution, or be coupled too strongly."
            )
        for array, part in zip(arrays, v * units, strict=True):
            array[:] = part

    def _slot_units(self, component: int, fields: TensorFields) -> np.ndarray:
        """Carried slots may hold slopes."""
        units = [np.ones(modes.size) for modes, _ in fields.spaces[component]]
        for own, (modes, space) in zip(units, fields.spaces[component], strict=True):
            own[modes.carried] = (1 / modes.line.spacing if space == V0 else 1) * (
                modes.line.length / modes.line.spacing
            ) ** 0.5
        return fields.masked(np.ones(fields.shape), units)
