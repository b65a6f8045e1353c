"""What a launcher's environment variables say of this process. Reading them needs no MPI."""

import os
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Launch:
    """`size` is the number of ranks if `size_is_known`, and otherwise a lower bound."""

    rank: int = 0
    size: int = 1
    size_is_known: bool = True
    ranks_on_machine: int = 1

    @property
    def fewest_ranks(self) -> int:
        return max(self.size, self.rank + 1)

    @property
    def may_be_parallel(self) -> bool:
        return self.fewest_ranks > 1 or not self.size_is_known


@dataclass(frozen=True)
class _Variables:
    """The names under which one launcher gives the rank, the number of ranks, and the number on this machine."""

    rank: str
    size: str = ""
    on_machine: str = ""


_SLURM = _Variables("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_STEP_TASKS_PER_NODE")
# Slurm comes last, since the others may run inside one of its steps.
_LAUNCHERS = (
    _Variables("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    _Variables("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_LOCAL_SIZE"),
    _Variables("PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS"),  # MPICH, Intel MPI, Flux and srun --mpi=pmi2
    _Variables("PMI_ID", on_machine="MPI_LOCALNRANKS"),  # MPICH with -pmi-port
    _Variables("PALS_RANKID", on_machine="PALS_LOCAL_SIZE"),  # Cray PALS
    _Variables("ALPS_APP_PE"),  # Cray aprun
    _Variables("PMIX_RANK"),
    _SLURM,
)


def _number(name: str) -> int | None:
    """The number that a variable starts with: Slurm writes four tasks on each of two nodes as 4(x2)."""
    match = re.match(r"[0-9]+", os.environ.get(name, ""))
    return int(match[0]) if match else None


def serial_is_requested() -> bool:
    """Whether the user wants each launched process to run by itself."""
    return os.environ.get("FCPDE_SERIAL") == "1"


def has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _is_slurm_shell() -> bool:
    """Whether Slurm's variables are those of a batch script or of `srun --pty`, which are one process."""
    # The tasks of an srun that is typed at that terminal inherit its variable, but not the terminal.
    return _number(_SLURM.size) is None or ("SLURM_PTY_PORT" in os.environ and has_terminal())


def current_launch() -> Launch:
    """The launch by the innermost launcher, or a serial one."""
    for names in _LAUNCHERS:
        is_in_use = _number(names.rank) is not None or _number(names.size) is not None
        if is_in_use and not (names is _SLURM and _is_slurm_shell()):
            return _launch_by(names)
    return Launch()


def _launch_by(names: _Variables) -> Launch:
    rank = _number(names.rank) or 0
    size = _number(names.size)
    on_machine = _number(names.on_machine) or 1
    if size is not None:
        return Launch(rank, size, True, min(size, on_machine))
    # PMIx gives no size, but srun does if it started this very process.
    if rank == _number(_SLURM.rank) and not names.on_machine and not _is_slurm_shell():
        size = _number(_SLURM.size)
    return Launch(rank, size or on_machine, False, on_machine)
