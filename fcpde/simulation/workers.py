"""Pass the options of `fcpde run` on to a script's workers: the processes or threads of a pool.

The options travel in the environment, which a new process gets by any start method. A request to stop travels as a
symbolic link in the temporary folder, since a signal would kill an idle worker, and leave its pool waiting for ever.
"""

import atexit
import contextlib
import json
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fcpde.simulation import command_options
from fcpde.simulation.command_options import OUT_OF_TIME, CommandOptions

_VARIABLE = "FCPDE_COMMAND"
_PASSED_ON = "resume", "overwrite", "checkpoint_seconds", "deadline", "backend"


class WorkerStoppedError(Exception):
    """A worker's run has stopped early. A pool hands this to the script, as it would not hand on a SystemExit."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        return f"A signal or the wall-time limit has stopped this worker (status {self.status}). Go on with --resume."


@dataclass(frozen=True)
class _Command:
    """The link `request` holds the signal that the script got, and `reply` the exit status that a worker asks for."""

    process: int
    options: dict[str, Any]
    request: str
    reply: str


def _command() -> _Command | None:
    text = os.environ.get(_VARIABLE)
    return _Command(**json.loads(text)) if text else None


def _command_of_worker() -> _Command | None:
    """None unless this is a worker. Any other program that the script starts is left to itself."""
    if (command := _command()) is None:
        return None
    has_options = command_options.current.get() is not None
    if os.getpid() == command.process:
        return None if has_options else command
    import multiprocessing  # a plain run has no need of it

    parent = multiprocessing.parent_process()
    # Only a fork brings the options along, from however many generations back.
    is_worker = parent is not None and (parent.pid == command.process or has_options)
    return command if is_worker else None


def _post(link: str, number: int) -> None:
    """A link is made whole or not at all, and the first stays."""
    with contextlib.suppress(OSError):
        os.symlink(str(number), link)


def _posted(link: str) -> int:
    try:
        return int(os.readlink(link))
    except OSError:
        return 0


@contextlib.contextmanager
def passing_on(options: CommandOptions) -> Iterator[None]:
    """Around the script. It exits as a stopped worker asked, even if the script took no notice of that worker."""
    stem = Path(tempfile.gettempdir(), f"fcpde-{uuid.uuid4().hex}")
    passed_on = {name: getattr(options, name) for name in _PASSED_ON} | {"name": os.path.abspath(options.name)}
    command = _Command(os.getpid(), passed_on, f"{stem}.request", f"{stem}.reply")
    # Workers may outlive the script's last line.
    for link in command.request, command.reply:
        atexit.register(Path(link).unlink, missing_ok=True)
    os.environ[_VARIABLE] = json.dumps(asdict(command))
    try:
        yield
    except WorkerStoppedError as stop:
        raise SystemExit(stop.status) from None
    finally:
        os.environ.pop(_VARIABLE, None)
    if status := _posted(command.reply):
        raise SystemExit(status)


def options_in_force() -> CommandOptions | None:
    """The command's options for a simulation that is made here, in the script or in a worker."""
    if (command := _command_of_worker()) is None:
        return command_options.current.get()
    # A task that had not begun has no checkpoint, and that is no error.
    return CommandOptions(**command.options, has_resumed=True, is_worker=True)


def is_worker() -> bool:
    return _command_of_worker() is not None


def ask_to_stop(signal_number: int) -> None:
    """Have all the workers stop, each in a checkpoint."""
    if (command := _command()) is not None:
        _post(command.request, signal_number)


def requested_signal() -> int:
    """The signal for which the workers were asked to stop, or 0."""
    command = _command()
    return 0 if command is None else _posted(command.request)


def leaving(status: int) -> BaseException:
    """What to raise so that the script exits with this status."""
    if (command := _command_of_worker()) is None:
        return SystemExit(status)
    _post(command.reply, status)
    return WorkerStoppedError(status)


def check_may_begin(options: CommandOptions) -> None:
    """A pool goes on handing out tasks after a worker has stopped."""
    if number := requested_signal():
        raise leaving(command_options.status_after(number))
    if time.monotonic() > options.deadline:
        raise leaving(OUT_OF_TIME)
