"""The Plan: all that the compiler hands on."""

import hashlib
from dataclasses import dataclass

from fcpde.bases.basis import Basis
from fcpde.plan.describe import Printer
from fcpde.plan.formula import Formula
from fcpde.plan.records import LINE, Axis, Coupling, Deferred, Discretisation, MeanConstraint, Phase, Solve, System


@dataclass(frozen=True)
class Plan:
    """A stage runs `evolution`, then each of `updates`, which find the fields that have no dt."""

    axes: tuple[Axis, Axis, Axis]
    components: tuple[str, ...]
    parameters: tuple[str, ...]
    evolution: Phase
    updates: tuple[Phase, ...]
    discretisation: Discretisation | None = None
    couplings: tuple[Coupling, ...] = ()
    systems: tuple[System, ...] = ()
    deferred: tuple[Deferred, ...] = ()
    mean_constraints: tuple[MeanConstraint, ...] = ()
    # The linear terms of the fields without dt that deferred conditions on evolved fields read.
    traced: Coupling | None = None
    # The scalars whose mean each step puts back, since nothing passes their walls.
    closed_totals: tuple[int, ...] = ()

    @property
    def line(self) -> Basis:
        return self.axes[LINE].line

    @property
    def walled_axes(self) -> tuple[int, ...]:
        return tuple(index for index, axis in enumerate(self.axes) if axis.line.walled)

    @property
    def has_corners(self) -> bool:
        return len(self.walled_axes) > 1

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
    def multiplier_space(self) -> int:
        """The space of the basis that holds multipliers, and derivatives of the fields of space 0."""
        return 1 % self.line.spaces

    def space_of(self, component: int) -> int:
        """The tangential components of a solenoidal vector share a space with the derivative of its normal one."""
        return self.multiplier_space if any(component in solve.components[:-1] for solve in self.solves) else 0

    def formulas(self) -> list[Formula]:
        """All that may depend on the coordinates or the time."""
        found = [product for phase in self.phases for product in phase.sweep.products]
        found += [condition.data for solve in self.solves for condition in solve.conditions]
        found += [formula for each in self.deferred for formula in (each.residual, each.data)]
        return found + [each.value for each in self.mean_constraints]

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def __str__(self) -> str:
        printer = Printer(self.axes, self.components, self.parameters)
        together = [", ".join(self.solves[index].name for index in each.coupling.solves) for each in self.systems]
        return "\n".join(
            [
                printer.describe(self.phases, self.discretisation, self.couplings),
                *(f"Solved as one system: {names}" for names in together),
                *(f"Met after the solves: {each.text}" for each in self.deferred),
                *(f"Held in each stage: {each.text.rstrip(',')}" for each in self.mean_constraints),
                *(f"Kept in each step: the total of {self.components[scalar]}" for scalar in self.closed_totals),
            ]
        )
