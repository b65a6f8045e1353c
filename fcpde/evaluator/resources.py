"""What a run needs of the machine, and what the machine has."""

import contextlib
import math
import os
from pathlib import Path

from fcpde.errors import ProblemError
from fcpde.evaluator.layout import round_up
from fcpde.evaluator.schemes import Scheme
from fcpde.evaluator.storage import evolved_count, slot_count
from fcpde.evaluator.world import World, own_cores
from fcpde.jit.values import LANES
from fcpde.plan.records import Plan


def usable_cores(world: World) -> int:
    cores = len(own_cores())
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    cores = max(1, int(cores / world.ranks_per_core + 1e-9))
    with contextlib.suppress(KeyError, ValueError):
        cores = max(1, min(cores, int(os.environ["OMP_NUM_THREADS"])))
    return cores


def memory_needed(plan: Plan, scheme: Scheme) -> int:
    """Bytes in field-sized arrays, over all ranks."""
    rows, columns, line = (axis.line for axis in plan.axes)
    modes = round_up(rows.points * (columns.points // 2 + 1), LANES)
    spectra = len(plan.components) * 2 + evolved_count(plan) * scheme.register_count
    return 16 * modes * (spectra * line.size + (slot_count(plan) + len(plan.solves)) * line.points)


def _memory_installed() -> float:
    installed = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, ValueError):
        installed = min(installed, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return installed


def check_memory(plan: Plan, scheme: Scheme, share: float = 1.0) -> None:
    """`share` is the part of the run that this machine holds."""
    needed, installed = memory_needed(plan, scheme) * share, _memory_installed()
    if needed > installed:
        grid = " x ".join(str(axis.line.points) for axis in sorted(plan.axes, key=lambda a: a.name) if axis.present)
        raise ProblemError(
            f"A grid of {grid} points needs about {needed / 1e9:,.1f} GB of memory with {scheme.name}, and this "
            f"machine has {installed / 1e9:,.1f} GB. Use fewer points, or more machines under mpiexec."
        )
