"""The Plan: all that the compiler hands on."""

import hashlib
from dataclasses import dataclass

from fcpde.bases.line import Line
from fcpde.plan.describe import Printer
from fcpde.plan.records import LINE, Axis, Phase, Solve


@dataclass(frozen=True)
class Plan:
    """A stage runs `evolution`, then each of `updates`, which find the fields that have no dt."""

    axes: tuple[Axis, Axis, Axis]
    components: tuple[str, ...]
    parameters: tuple[str, ...]
    evolution: Phase
    updates: tuple[Phase, ...]

    @property
    def line(self) -> Line:
        return self.axes[LINE].line

    @property
    def phases(self) -> tuple[Phase, ...]:
        return self.evolution, *self.updates

    @property
    def solves(self) -> tuple[Solve, ...]:
        return tuple(solve for phase in self.phases for solve in phase.solves)

    @property
    def evolved_count(self) -> int:
        """The number of components with a dt. They come first."""
        return sum(len(solve.components) for solve in self.evolution.solves)

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def __str__(self) -> str:
        return Printer(self.axes, self.components, self.parameters).describe(self.phases)
