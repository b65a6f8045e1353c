"""The Plan: all that the compiler hands on."""

import hashlib
from dataclasses import dataclass, field

from fcpde.bases.basis import Basis
from fcpde.plan.describe import Printer
from fcpde.plan.formula import Formula
from fcpde.plan.method import SpatialMethod
from fcpde.plan.records import LINE, Axis, Coupling, Deferred, MeanConstraint, Phase, Solve, System


@dataclass(frozen=True)
class Plan:
    """A stage runs `evolution`, then each of `updates`, which find the fields that have no dt."""

    axes: tuple[Axis, Axis, Axis]
    components: tuple[str, ...]
    parameters: tuple[str, ...]
    evolution: Phase
    updates: tuple[Phase, ...]
    method: SpatialMethod
    couplings: tuple[Coupling, ...] = ()
    systems: tuple[System, ...] = ()
    deferred: tuple[Deferred, ...] = ()
    mean_constraints: tuple[MeanConstraint, ...] = ()
    # The linear terms of the fields without dt that deferred conditions on evolved fields read.
    traced: Coupling | None = None
    # The scalars whose mean each step puts back, since nothing passes their walls.
    closed_totals: tuple[int, ...] = ()
    # The part of the evolution that `diffusive_terms.py` finds. It follows from the rest, so it is not in the digest.
    diffusion: Phase | None = field(default=None, repr=False)
    # What JAX runs it on, if that is the back end. It is no part of the digest.
    device: str = field(default="", repr=False, compare=False)

    @property
    def line(self) -> Basis:
        return self.axes[LINE].line

    @property
    def walled_axes(self) -> tuple[int, ...]:
        return tuple(index for index, axis in enumerate(self.axes) if axis.line.walled)

    @property
    def points_text(self) -> str:
        axes = sorted(self.axes, key=lambda axis: axis.name)
        return " x ".join(str(axis.line.points) for axis in axes if axis.present)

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

    def phase_of(self, solve: Solve) -> int:
        """Each of the updates has one solve."""
        return max(0, 1 + self.solves.index(solve) - len(self.evolution.solves))

    def space_of(self, component: int) -> int:
        """The tangential components of a solenoidal vector share a space with the derivative of its normal one."""
        return self.multiplier_space if any(component in solve.components[:-1] for solve in self.solves) else 0

    def formulas(self) -> list[Formula]:
        """All that may depend on the coordinates or the time."""
        found = [product for phase in self.phases for product in phase.sweep.products]
        found += [condition.data for solve in self.solves for condition in solve.conditions]
        found += [formula for deferred in self.deferred for formula in (deferred.residual, deferred.data)]
        return found + [held.value for held in self.mean_constraints]

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def __str__(self) -> str:
        printer = Printer(self.axes, self.components, self.parameters)
        lines = [printer.describe(self.phases, self.method, self.couplings)]
        if self.diffusion is not None:
            lines.append("Implicit too, while it would shorten the step: the diffusion among the products")
        for system in self.systems:
            lines.append(f"Solved as one system: {', '.join(self.solves[i].name for i in system.coupling.solves)}")
        lines += [f"Met after the solves: {deferred.text}" for deferred in self.deferred]
        lines += [f"Held in each stage: {held.text.rstrip(',')}" for held in self.mean_constraints]
        lines += [f"Kept in each step: the total of {self.components[scalar]}" for scalar in self.closed_totals]
        if self.device:
            lines.append(f"Run by JAX on {self.device}")
        return "\n".join(lines)
