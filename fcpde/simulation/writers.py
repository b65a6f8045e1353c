"""A simulation's writers, and the choice for each between continuing a file, starting one, and refusing.

A record is only replaced through `overwrite=True`, or by resuming from a checkpoint that is older than it. A run knows
its files by an id stored in them, and a relative path is taken from the working folder at the call that names it.

- The folder was renamed, or the files were moved or renamed together: A resumed run continues them.
- The output file is missing, shorter, or another run's: Resuming is refused, even with `overwrite=True`.
- An equation, wall condition or output quantity has changed: Resuming is refused. Expanding or factoring is no change.
- An output file is moved away between two calls of `run`: A new one is started, with a warning. During a run it is an
  error.
- Another simulation has replaced or continued the file: This one stops with an error, and adds nothing.
- Another job is writing the file: The second job is refused, by a lock that a killed job does not leave in force.
- An output file and a checkpoint are given one path: It is an error.
- Another program has the output file open for writing: The run waits for 10 s, and then stops with a checkpoint and
  an error. That program is seen by HDF5's own lock, unless it has turned locking off or the file system has none.
- The file is open in this process, as after `xarray.open_dataset`: That reader keeps the old records, and the run goes
  on in a copy under the same name. Above 1 GB there is no copy, but a warning that new readers see the old records too.
- The disk is full: The run stops with an error, and can go on once there is room.
- `save` finds a checkpoint of other equations, parameters or grid: It is refused, unless this simulation has loaded
  that checkpoint, or `overwrite=True` is given.
"""

import functools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fcpde.errors import ProblemError, warn
from fcpde.output import files, output_file, xdmf
from fcpde.output.checkpoint_file import StoredWriter
from fcpde.output.location import same_file
from fcpde.output.writer import Writer, WriterState
from fcpde.parallel.communicator import Communicator


class _Decision(NamedTuple):
    """Which stored writer a new one takes over, whether it continues that one's file, and the token it overwrites."""

    predecessor: int | None
    continues: bool
    replaces: str | None


class Writers:
    """Rank 0 alone looks at the files, and tells the others what it has decided."""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self.active: list[Writer] = []
        # The writers of a loaded checkpoint that none here has taken over, and the step of that checkpoint.
        self._stored: dict[int, StoredWriter] = {}
        self._stored_step = -1
        self._is_resumed = False
        self._continuing: set[Writer] = set()
        self._predecessors: dict[Writer, int] = {}

    def user_of(self, path: Path) -> Writer | None:
        """The writer whose file or XDMF companion is at `path`. For rank 0."""
        for writer in self.active:
            if same_file(path, writer.location.path) or same_file(path, xdmf.companion_of(writer.location.path)):
                return writer
        return None

    def add(self, writer: Writer, may_replace: bool) -> Writer | None:
        """Return the earlier writer of the same file that this one replaces, if any."""
        index = self._comm.on_root(lambda: self._index_of_replaced(writer, may_replace))
        self.active.append(writer)
        return None if index is None else self.active.pop(index)

    def _index_of_replaced(self, writer: Writer, may_replace: bool) -> int | None:
        path = writer.location.path
        other = self.user_of(path) or self.user_of(xdmf.companion_of(path))
        if other is None:
            return None
        if not same_file(other.location.path, path):
            raise ProblemError(f"Another writer has {writer.location.given}'s XDMF companion. Give each its own name.")
        if not may_replace:
            raise ProblemError(
                f"Another writer has {writer.location.given}. Give each its own name, or pass overwrite=True."
            )
        if not other.is_open and not self._is_resumed and set(other.variables) - set(writer.variables):
            warn(f"This call of write replaces an earlier one for {writer.location.given}, which has not yet written.")
        return self.active.index(other)

    def stored(self, step: int) -> list[StoredWriter]:
        """What a checkpoint at this step must keep."""
        own = [StoredWriter(writer.location.path, writer.state) for writer in self.active]
        if step != self._stored_step:
            return own
        waiting = [stored for index, stored in self._stored.items() if index not in self._predecessors.values()]
        return [*waiting, *own]

    def restore(self, stored: list[StoredWriter], step: int, is_resumed: bool) -> None:
        self._stored = dict(enumerate(stored))
        self._stored_step = step
        self._is_resumed = is_resumed
        self._predecessors.clear()
        for writer in self.active:
            writer.is_open = False
            writer.state = WriterState()

    def check_open_files(self) -> None:
        """Between runs anything may have happened to the files."""
        for writer in self.active:
            if writer.is_open and self._comm.on_root(functools.partial(self._is_gone, writer)):
                writer.is_open = False
                writer.state = WriterState(averages=writer.state.averages)
            elif writer.is_open:
                writer.mend_index()

    def _is_gone(self, writer: Writer) -> bool:
        if writer.location.path.exists():
            output_file.check_unchanged(writer.location.path, writer.state.contents)
            return False
        warn(f"{writer.location.given} was moved or deleted, so the next records go to a new file of that name.")
        return True

    def claim_files(self, step: int) -> bool:
        """Decide what each new writer does, and change no file. True if one of them starts a file."""
        # Once the run has gone on, records that it dropped would not be written again.
        may_drop = self._is_resumed and step == self._stored_step
        new = [writer for writer in self.active if not writer.is_open]
        decisions: dict[Writer, _Decision] = {}
        for writer in new:
            taken = {decision.predecessor for decision in decisions.values()}
            decisions[writer] = self._comm.on_root(functools.partial(self._decide, writer, taken, may_drop))
        self._continuing = {writer for writer in new if decisions[writer].continues}
        for writer, (predecessor, continues, replaces) in decisions.items():
            if predecessor is not None:
                stored = self._stored[predecessor].state
                averages = writer.averages_among(stored.averages)
                state = stored if continues else writer.state
                writer.state = replace(state, averages=averages)
                self._predecessors[writer] = predecessor
            writer.state.replaces = replaces
        return not self._continuing.issuperset(new)

    def _decide(self, writer: Writer, taken: set[int | None], may_drop: bool) -> _Decision:
        path = writer.location.path
        found = files.identify(path)
        token = found.token if found.kind == "output" else None
        candidates = [(index, stored) for index, stored in self._stored.items() if index not in taken]
        if writer.overwrite and not self._is_resumed:
            candidates = []
        for index, stored in candidates:
            if stored.state.contents.token == token:
                variables = list(writer.variables.values())
                output_file.check_continuable(path, variables, stored.state.contents, may_drop)
                return _Decision(index, True, None)
        namesakes = [(index, stored.state) for index, stored in candidates if stored.path == path]
        if any(state.contents.records for _, state in namesakes) and (self._is_resumed or found.kind != "nothing"):
            fault = "is missing" if found.kind == "nothing" else "is not the file that the checkpoint's run wrote"
            raise ProblemError(f"{writer.location.given} {fault}. Restore the run's own file, or write to another.")
        namesake, state = next(iter(namesakes), (None, None))
        was_replacing = self._is_resumed and state is not None and token is not None and state.replaces == token
        may_overwrite = was_replacing or (writer.overwrite and not writer.location.has_moved)
        output_file.check_replaceable(path, found, may_overwrite)
        return _Decision(namesake, False, token)

    def open_files(self) -> None:
        for writer in self.active:
            if not writer.is_open:
                if writer in self._continuing:
                    writer.continue_file()
                else:
                    writer.create_file()
                if writer in self._predecessors:
                    self._stored.pop(self._predecessors.pop(writer), None)
