"""Notice an MPI launcher, and end all ranks when one fails. Importing this imports no MPI."""

import contextlib
import gc
import importlib
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import TracebackType
from typing import Any

from fcpde.errors import BlowUpError, ProblemError
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.launch_environment import Launch, current_launch, serial_is_requested

_SERIAL_HINT = "To run each process by itself, as a farm of serial tasks, set FCPDE_SERIAL=1."
_chosen_ranks: ContextVar[Any] = ContextVar("the default communicator", default=None)


def _running_world() -> Any:
    """The world's communicator, if MPI is running."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD
    return None


def find_communicator(comm: Any) -> Communicator:
    """The ranks of `comm`, or by default all that were launched."""
    launch = current_launch()
    if (chosen := _chosen_ranks.get()) is not None:
        if comm is not None:
            raise ProblemError("`fcpde scaling` chooses the ranks itself. Leave out comm=.")
        comm = chosen
    if comm is None and (serial_is_requested() or not (launch.may_be_parallel or _running_world())):
        return Communicator(launch.ranks_on_machine)
    try:
        mpi = importlib.import_module("mpi4py.MPI")
        if comm is None:
            comm = mpi.COMM_WORLD
            _check_sees_all(launch, comm.size)
        if not isinstance(comm, mpi.Intracomm) or not comm:
            raise ProblemError(f"comm is {comm!r}. Give an mpi4py communicator, such as MPI.COMM_WORLD.Split(...).")
        if mpi.COMM_WORLD.size > 1:
            watch_for_failures(always=True)
        if comm.size == 1:
            return Communicator(launch.ranks_on_machine)
        from fcpde.parallel.mpi import communicator_of

        return communicator_of(comm, launch.ranks_on_machine)
    except (ImportError, RuntimeError) as error:
        # Rank 0 of a launch of unknown size may be alone. If it is not, the others stop here.
        if comm is None and launch.fewest_ranks == 1:
            return Communicator()
        reason = str(error).partition("\n")[0]
        raise ProblemError(
            f"This is a parallel run, but MPI support is missing ({reason}). In a clone of fcpde, run: pip install "
            f'".[mpi]", or ".[mpi,mpich]" on a machine with no MPI of its own. {_SERIAL_HINT}'
        ) from None


def _check_sees_all(launch: Launch, seen: int) -> None:
    if seen < launch.fewest_ranks:
        count = launch.fewest_ranks if launch.size_is_known else f"At least {launch.fewest_ranks}"
        raise ProblemError(
            f"{count} ranks were launched, but mpi4py sees {seen}: the launcher does not suit the MPI library that "
            f"mpi4py loads. Use that library's mpiexec, or the --mpi option of srun that it needs. {_SERIAL_HINT}"
        )


@contextlib.contextmanager
def first_ranks(count: int, world: Communicator) -> Iterator[bool]:
    """Within it, simulations use the first `count` of all the ranks. It gives whether this is one of them."""
    if world.size == 1:
        yield True
        return
    everyone = _running_world()
    is_chosen = world.rank < count
    part = everyone.Split(color=int(is_chosen))
    token = _chosen_ranks.set(part)
    try:
        yield is_chosen
    finally:
        _chosen_ranks.reset(token)
    # The simulations' memory is needed for the next ones.
    gc.collect()
    part.Free()
    # A rank that waited in MPI would keep its core busy.
    request = everyone.Ibarrier()
    while not request.Test():
        time.sleep(0.02)


def _rank_0_reports(error: BaseException) -> bool:
    """Whether rank 0 speaks for this rank: before MPI starts, all ranks find the same mistake."""
    launch = current_launch()
    return isinstance(error, ProblemError) and launch.size > 1 and launch.rank > 0 and not serial_is_requested()


def report_failure(error: BaseException, report: Callable[[], object]) -> None:
    """Under MPI the lowest rank that failed reports, and ends the others. They may be waiting for it."""
    world = _running_world()
    if world is None or world.size == 1:
        if not _rank_0_reports(error):
            report()
        return
    if world.rank:
        # Time for a lower rank that has failed too to report, and to end this one.
        time.sleep(1 + min(world.rank, 8) / 2)
        print(f"On rank {world.rank}:", file=sys.stderr)
    report()
    sys.stdout.flush()
    sys.stderr.flush()
    # The launcher drops what it has not yet passed on.
    time.sleep(0.2)
    status = 128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
    world.Abort(status)


def _hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, BlowUpError | KeyboardInterrupt):
        trace = None
    report_failure(error, lambda: traceback.print_exception(kind, error, trace))


def watch_for_failures(always: bool = False) -> None:
    if always or current_launch().fewest_ranks > 1:
        sys.excepthook = _hook
