"""Notice an MPI launcher, and end all ranks when one fails. Importing this imports no MPI."""

import importlib
import os
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any

from fcpde.errors import BlowUpError, ProblemError
from fcpde.evaluator.world import World

_SIZES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS = "PMI_RANK", "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID"
_LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE"


def _first_number(names: tuple[str, ...], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), default)


def launched_size() -> int:
    return _first_number(_SIZES, 1)


def launched_on_this_machine() -> int:
    return _first_number(_LOCAL_SIZES, 1)


def _running_mpi() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() else None


def find_world(comm: Any) -> World:
    if comm is None and launched_size() == 1 and "PMIX_RANK" not in os.environ and _running_mpi() is None:
        return World()
    try:
        mpi = importlib.import_module("mpi4py.MPI")
        if comm is None and mpi.COMM_WORLD.size < launched_size():
            raise ProblemError(
                f"{launched_size()} ranks were launched, but mpi4py sees {mpi.COMM_WORLD.size}: the launcher belongs "
                "to another MPI library. Use the mpiexec of the library that mpi4py loads."
            )
        comm = mpi.COMM_WORLD if comm is None else comm
        if not isinstance(comm, mpi.Intracomm) or not comm:
            raise ProblemError(f"comm is {comm!r}. Give an mpi4py communicator, such as MPI.COMM_WORLD.Split(...).")
        if mpi.COMM_WORLD.size > 1:
            watch_for_failures(always=True)
        if comm.size == 1:
            return World(launched_on_this_machine())
        world: World = importlib.import_module("fcpde.evaluator.mpi").world_of(comm)
    except (ImportError, RuntimeError) as error:
        if comm is None and launched_size() == 1:
            return World()
        raise ProblemError(
            f"This is a parallel run, but MPI support is missing ({str(error).splitlines()[0]}). In a clone of fcpde, "
            'run: pip install ".[mpi]", or ".[mpi,mpich]" on a machine with no MPI of its own.'
        ) from None
    return world


def report_failure(error: BaseException, report: Callable[[], object]) -> None:
    """Under MPI the lowest rank that failed reports, and ends the others. They may be waiting for it."""
    mpi = _running_mpi()
    if mpi is None or mpi.COMM_WORLD.size == 1:
        # Before MPI starts, ranks cannot tell themselves apart, so all find the same mistake.
        if not (isinstance(error, ProblemError) and launched_size() > 1 and _first_number(_RANKS, 0)):
            report()
        return
    if rank := mpi.COMM_WORLD.rank:
        time.sleep(1 + min(rank, 8) / 2)
        print(f"On rank {rank}:", file=sys.stderr)
    report()
    sys.stdout.flush()
    sys.stderr.flush()
    # The launcher drops what it has not yet passed on.
    time.sleep(0.2)
    mpi.COMM_WORLD.Abort(130 if isinstance(error, KeyboardInterrupt) else 1)


def _hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    plain = isinstance(error, BlowUpError | KeyboardInterrupt)
    report_failure(error, lambda: traceback.print_exception(kind, error, None if plain else trace))


def watch_for_failures(always: bool = False) -> None:
    if always or launched_size() > 1:
        sys.excepthook = _hook
