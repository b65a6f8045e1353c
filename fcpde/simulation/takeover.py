"""Take over the method of a checkpoint: build the parts again, and repeat on them what the script has done so far."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcpde.discretisations import choose
from fcpde.output import checkpoint_file
from fcpde.output.stored_axes import have_same_points
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE
from fcpde.simulation.parts import Parts
from fcpde.simulation.run_loop import RunLoop
from fcpde.simulation.setup import Method


def _method_to_continue(record: dict[str, Any], plan: Plan, is_resumed: bool) -> Method:
    """What a simulation takes over from a checkpoint that it resumes or loads.

    `load` starts a new run, which makes its own choices. But a checkpoint that does not name its dealiasing is from
    when imex3, the filter and collocation were the defaults, and on its own grid that run goes on as it began.
    """
    if not have_same_points(record["axes"], plan):
        return Method()
    discretisation = choose.method_of_stored_line(record["axes"][LINE])
    stored = Method(record["scheme"], checkpoint_file.dealiasing_of(record), discretisation)
    if is_resumed:
        return stored
    if "dealias" in record or stored.dealias != "filter":
        return Method()
    return stored if stored.scheme == "imex3" else replace(stored, scheme=None)


class Takeover:
    """It holds the `loop`, and with that the parts, of the method in force. Keep neither across a call."""

    def __init__(self, parts: Parts) -> None:
        self.loop = RunLoop(parts)
        self._preparations: list[Callable[[], object]] = []

    def prepare(self, action: Callable[[], object]) -> None:
        """Do it now, and again if a checkpoint brings another method."""
        action()
        self._preparations.append(action)

    @contextlib.contextmanager
    def method_of(self, path: Path, is_resumed: bool) -> Iterator[None]:
        """If the block raises, the earlier method is back in force, with its state."""
        earlier = self.loop
        parts = earlier.parts
        record = checkpoint_file.record_at(parts.comm.on_root(lambda: path), parts.comm)
        options = replace(parts.options, inherited=_method_to_continue(record, parts.plan, is_resumed))
        if options.method == parts.options.method or earlier.is_running:
            yield
            return
        try:
            self.loop = RunLoop(Parts(parts.compilation.problem, options, parts.comm))
            for action in list(self._preparations):
                action()
            self.loop.parts.parameters.set(parts.parameters.by_symbol)
            if earlier.keeper.kept is not None:
                self.loop.keeper.keep(earlier.keeper.kept)
            yield
        except BaseException:
            self.loop = earlier
            raise
