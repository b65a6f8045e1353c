"""`fcpde scaling`: time a script's steps on some of the ranks that were launched, then on fewer."""

import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from fcpde.errors import GridProblemError, ProblemError
from fcpde.parallel.launcher import find_communicator, first_ranks
from fcpde.simulation import command_options
from fcpde.simulation.simulation import Simulation

FEWEST_TRIALS = 5
FEWEST_SECONDS = 1.0


@dataclass(frozen=True)
class Timing:
    """Each trial's seconds a step on the slowest rank, and the share of all ranks' time that is exchange."""

    simulation: str
    trials: list[float]
    exchange: float

    @property
    def seconds(self) -> float:
        return statistics.median(self.trials)


class _Timed(BaseException):
    """It ends the script, past any `except Exception` there."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing


def _time_steps(sim: Simulation) -> NoReturn:
    comm = find_communicator(None)
    end = time.monotonic() + FEWEST_SECONDS
    trials: list[float] = []
    sums = np.zeros(2)
    while comm.max(len(trials) < FEWEST_TRIALS or time.monotonic() < end):
        parts = sim.profile()
        trials.append(float(comm.max(sum(parts.values()))))
        sums += comm.sum([parts.get("exchange", 0), sum(parts.values())])
    raise _Timed(Timing(repr(sim).rpartition(":")[0], trials, sums[0] / sums[1]))


def _time_script(script: Callable[[], object], is_on_all_ranks: bool) -> Timing | str:
    """Run it up to its first `run`. The result is a reason if the grid does not suit this number of ranks."""
    # No run starts, so no file is replaced, and an earlier run's checkpoint is no cause for a refusal.
    options = command_options.CommandOptions("scaling", overwrite=True, instead_of_run=_time_steps)
    try:
        with command_options.applying(options):
            script()
    except _Timed as timed:
        return timed.timing
    except GridProblemError as error:
        return str(error)
    except SystemExit as error:
        # Otherwise the idle ranks would wait for ever.
        if is_on_all_ranks:
            raise
        raise ProblemError(f"The script exited with {error.code!r} before it called sim.run.") from None
    raise ProblemError("The script never called sim.run, so there is no step to time.")


def rank_counts(launched: int, asked: Sequence[int] | None) -> list[int]:
    """Largest first, since a step on few ranks may be too slow to wait for."""
    if asked and max(asked) > launched:
        raise ProblemError(f"--ranks has {max(asked)}, but {launched} were launched. Use mpiexec -n {max(asked)}.")
    return sorted(set(asked or [launched, *(2**power for power in range(launched.bit_length()))]), reverse=True)


def table(timings: dict[int, Timing]) -> str:
    """The efficiency is the time on the fewest ranks, times their number, over the same on these."""
    fewest = min(timings)
    rows = [timings[fewest].simulation, f"{'ranks':>6}{'ms a step':>12}{'range':>22}{'efficiency':>12}{'exchange':>10}"]
    for count, timing in sorted(timings.items()):
        spread = f"{1e3 * min(timing.trials):.2f} to {1e3 * max(timing.trials):.2f}"
        efficiency = fewest * timings[fewest].seconds / (count * timing.seconds)
        rows.append(f"{count:6}{1e3 * timing.seconds:12.2f}{spread:>22}{efficiency:12.0%}{timing.exchange:10.0%}")
    return "\n".join(rows)


def measure(script: Callable[[], object], asked: Sequence[int] | None) -> None:
    world = find_communicator(None)
    timings = {}
    for count in rank_counts(world.size, asked):
        with first_ranks(count, world) as takes_part:
            result = _time_script(script, count == world.size) if takes_part else ""
        if world.rank == 0:
            if isinstance(result, Timing):
                timings[count] = result
                result = f"{1e3 * result.seconds:.2f} ms a step"
            print(f"On {count} of {world.size} ranks: {result}", file=sys.stderr, flush=True)
    if not world.max(len(timings)):
        raise ProblemError("The grid suits none of these numbers of ranks.")
    if world.rank == 0:
        print(table(timings))
