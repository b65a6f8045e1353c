"""Keep and resume a simulation's checkpoints as the options of `fcpde run` ask."""

from pathlib import Path

from fcpde.output.schedules import Every
from fcpde.simulation import workers
from fcpde.simulation.checkpointing import Checkpointing, locate
from fcpde.simulation.command_options import SECONDS_BETWEEN_CHECKPOINTS, CommandOptions
from fcpde.simulation.takeover import Takeover


def keep_named_checkpoints(takeover: Takeover, command: CommandOptions, asked: Checkpointing, resume: bool) -> None:
    """For a script that names its checkpoint itself. The command's options add to those that it gives."""
    # The simulations after the one that was stopped have no checkpoint yet.
    is_new = command.has_resumed and not takeover.loop.parts.comm.on_root(asked.location.path.exists)
    if command.checkpoint_seconds is not None and (asked.every is None or asked.every.seconds is not None):
        asked.every = Every(seconds=command.checkpoint_seconds)
    _keep(takeover, command, asked, resume or (command.resume and not is_new))


def add_checkpoints(takeover: Takeover, command: CommandOptions) -> None:
    """Before each run: under the command, a simulation without a checkpoint is given one."""
    loop = takeover.loop
    if command.is_worker:
        workers.check_may_begin(command)
    if not command.name or loop.keeper.kept is not None:
        return
    if not command.is_worker:
        path, resume = _numbered_checkpoint(takeover, command)
        overwrite = command.overwrite
    elif loop.writers.active:
        path = command.checkpoint_of_output(loop.writers.active[0].location.path)
        resume = command.resume and path.exists()
        # The checkpoint is of no use without its output, so whatever may replace the one may replace the other.
        overwrite = loop.writers.active[0].overwrite
    else:
        return
    every = Every(seconds=command.checkpoint_seconds or SECONDS_BETWEEN_CHECKPOINTS)
    eager = resume or command.checkpoint_seconds is not None
    _keep(takeover, command, Checkpointing(locate(path, loop.parts.comm), every, eager, overwrite), resume)


def _numbered_checkpoint(takeover: Takeover, command: CommandOptions) -> tuple[Path, bool]:
    """The path for the script's next simulation, and whether to resume from it."""
    comm = takeover.loop.parts.comm
    start = takeover.loop.restart.present_start()
    if command.resume and (alike := comm.on_root(lambda: command.checkpoint_of_problem(start))):
        # The fields at the start, by which a checkpoint is recognised, depend on the method.
        with takeover.method_of(alike, is_resumed=True):
            start = takeover.loop.restart.present_start()
    restart = takeover.loop.restart
    restart.starting_point = command.unless_repeated(start)
    command.simulations = comm.on_root(lambda: command.next_number(restart.starting_point))
    path = command.checkpoint(command.simulations)
    if not command.resume:
        return path, False
    # Of a script's several simulations, those that were short or not yet begun have no checkpoint.
    resume = comm.on_root(lambda: path.exists() or not (command.has_resumed or command.has_checkpoints()))
    if not resume and (later := comm.on_root(command.later_numbers)):
        comm.warn(
            f"There is no {path}, so this simulation starts from its beginning. If {command.checkpoint(later[0])} "
            "is its checkpoint, stop the job and give it that name."
        )
    return path, resume


def _keep(takeover: Takeover, command: CommandOptions, checkpointing: Checkpointing, resume: bool) -> None:
    if resume:
        with takeover.method_of(checkpointing.location.given, is_resumed=True):
            takeover.loop.keeper.keep(checkpointing, resume=True)
        command.has_resumed = True
    else:
        takeover.loop.keeper.keep(checkpointing)
