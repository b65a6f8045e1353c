"""What a run needs of the machine, and what the machine has."""

import contextlib
import math
import os

from fcpde.errors import GridProblemError
from fcpde.parallel.communicator import Communicator, own_cores
from fcpde.parallel.limits import core_limits, memory_limits


def usable_cores(comm: Communicator) -> int:
    # The other tasks of a farm are not in this communicator, but ranks_per_core counts them.
    quotas = [
        math.ceil(limit.amount) / max(comm.ranks_sharing(limit.owner), comm.ranks_per_core) for limit in core_limits()
    ]
    # The small term keeps a whole number from being rounded down.
    cores = max(1, int(min([len(own_cores()) / comm.ranks_per_core, *quotas]) + 1e-9))
    # Slurm gives a task its cores by the second, and need not bind it to them.
    for variable in "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        with contextlib.suppress(KeyError, ValueError):
            cores = max(1, min(cores, int(os.environ[variable])))
    return cores


def size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def check_memory(total: int, grid: str, scheme: str, comm: Communicator) -> None:
    """Refuse a run of `total` bytes if the ranks under any limit need more than it allows."""
    for limit in sorted(memory_limits(), key=lambda limit: limit.amount / comm.ranks_sharing(limit.owner)):
        needed = total * comm.ranks_sharing(limit.owner) / comm.size
        if needed > limit.amount:
            raise GridProblemError(
                f"A grid of {grid} points needs about {size_text(needed)} of memory with {scheme}, and "
                f"{limit.source} {size_text(limit.amount)}. Use fewer points, more memory, or more machines under "
                "mpiexec."
            )
