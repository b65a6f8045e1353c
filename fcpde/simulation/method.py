"""The options that decide a run's numbers, and which of them a run takes over from its checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fcpde.bases.basis import Basis
from fcpde.output.checkpoint_file import dealiasing_of
from fcpde.output.stored_axes import have_same_points, line_from
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE


@dataclass(frozen=True)
class Method:
    """Each is None where the choice is left to fcpde."""

    scheme: str | None = None
    dealias: str | None = None
    discretisation: str | None = None

    def completed_by(self, other: "Method") -> "Method":
        return Method(
            self.scheme or other.scheme, self.dealias or other.dealias, self.discretisation or other.discretisation
        )


DEFAULT = Method("imex35", "3/2", "galerkin")


def stored_method(record: Mapping[str, Any]) -> Method:
    """That of the run which wrote a checkpoint."""
    line = record["axes"][LINE]
    is_collocated = line["matching"] and "positions" not in line
    return Method(record["scheme"], dealiasing_of(record), "collocation" if is_collocated else "galerkin")


def method_to_continue(record: Mapping[str, Any], plan: Plan, is_resumed: bool) -> Method:
    """What a simulation takes over from a checkpoint that it resumes or loads.

    `load` starts a new run, which makes its own choices. But a checkpoint that does not name its dealiasing is from
    when imex3, the filter and collocation were the defaults, and on its own grid that run goes on as it began.
    """
    own: list[Basis] = [axis.line for axis in plan.axes]
    if not all(map(have_same_points, map(line_from, record["axes"], own), own)):
        return Method()
    stored = stored_method(record)
    if is_resumed:
        return stored
    if "dealias" in record or stored.dealias != "filter":
        return Method()
    return stored if stored.scheme == "imex3" else replace(stored, scheme=None)
