"""Refuse a search that does not fit in memory, before it takes any."""

import math

from fcpde.core.krylov import FEWEST_VECTORS, MOST_BYTES, MOST_VECTORS
from fcpde.parallel.resources import check_memory
from fcpde.simulation.parts import Parts

# Besides its Krylov basis, a search holds about this many vectors: guesses, residuals, scales and borders.
WORKING_VECTORS = 40
# Of each table of slopes. The kernels have a copy, and their other arrays took as much again for 3-D convection.
TABLE_COPIES = {"numpy": 1, "llvm": 3}


def check_room(parts: Parts, stored_states: int = 0) -> None:
    """For Newton's method, beside this many states of a branch. All ranks call this together."""
    comm = parts.comm
    vector = int(comm.max(parts.fields.state.read(0).nbytes)) * len(parts.plan.components)
    basis = min(MOST_VECTORS, max(FEWEST_VECTORS, MOST_BYTES // max(vector, 1)))
    total = comm.size * vector * (basis + WORKING_VECTORS + stored_states)
    tables = sum(len(product.inputs) for phase in parts.plan.phases for product in phase.sweep.products)
    places = math.prod(len(rule.weights) for rule in parts.fields.product_grid.rules)
    total += 8 * places * tables * TABLE_COPIES[str(parts.options.tangent_backend)]
    method = "Newton's method"
    if stored_states:
        method += f" and {stored_states} stored states"
    comm.on_all(lambda: check_memory(total, parts.plan.points_text, method, comm))
