"""Refuse a search that does not fit in memory, before it takes any."""

from fcpde.parallel.resources import check_memory
from fcpde.simulation.parts import Parts
from fcpde.steady.krylov import FEWEST_VECTORS, MOST_BYTES, MOST_VECTORS

# Besides its Krylov basis, a search holds about this many vectors: guesses, residuals, scales, borders and slopes.
WORKING_VECTORS = 40


def check_room(parts: Parts, stored_states: int = 0) -> None:
    """For Newton's method, beside this many states of a branch. All ranks call this together."""
    fields = parts.fields
    plan = fields.plan
    comm = fields.comm
    vector = int(comm.max(fields.state.read(0).nbytes)) * len(plan.components)
    basis = vector * min(MOST_VECTORS, max(FEWEST_VECTORS, MOST_BYTES // max(vector, 1)))
    total = comm.size * (basis + (WORKING_VECTORS + stored_states) * vector)
    points = " x ".join(str(axis.line.points) for axis in sorted(plan.axes, key=lambda axis: axis.name) if axis.present)
    method = f"Newton's method and {stored_states} stored states" if stored_states else "Newton's method"
    comm.on_all(lambda: check_memory(total, points, method, comm))
