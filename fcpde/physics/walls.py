"""Names for common wall conditions. Each expands to plain equations that a user could have written."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.language.equation import Eq
from fcpde.language.expressions import quote
from fcpde.language.operators import dn
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import gamma


class NoSlip(Shorthand):
    """The velocity `field` equals the wall's `velocity`, which may vary along the wall and in time."""

    def __init__(self, field: Any, velocity: Any = 0) -> None:
        super().__init__(field)
        self.velocity = Eq(self.field, velocity).rhs

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        return [Eq(self.field, self.velocity)]


class FreeSlip(Shorthand):
    """No flow through the wall and no stress along it."""

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        return [*(Eq(dn(part), 0) for part in wall.tangential(self.field)), Eq(self.field[wall.axis], 0)]


class _PotentialShorthand(Shorthand):
    def _coulomb_gauge(self, wall: Wall, multiplier: sp.Expr | None) -> sp.Expr:
        if multiplier is None:
            name = quote(self.field)
            raise ProblemError(
                f"{self} on {wall} describes a vector potential in the Coulomb gauge, and {name} has no such "
                f"constraint. Add Eq(div({name}), 0) and a term -grad(phi), or write the conditions as equations."
            )
        return multiplier


class Conducting(_PotentialShorthand):
    """A perfect conductor at rest, for a vector potential: tangential a = 0 and phi = 0."""

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        return [Eq(part, 0) for part in (*wall.tangential(self.field), self._coulomb_gauge(wall, multiplier))]

    def check_neighbours(self, wall: Wall, driven: Sequence[sp.Expr]) -> None:
        if driven:
            raise ProblemError(
                f"{self} describes a conductor at rest, but {wall} moves: {quote(driven[0])} is not zero there. "
                "A moving conductor has the tangential electric field -u x B, not 0. Use Vacuum, work in the "
                "wall's frame, or write the conditions on the potentials as equations."
            )


class Vacuum(_PotentialShorthand):
    """A vector potential that continues as a decaying harmonic field outside: dn a + gamma a = 0."""

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        self._coulomb_gauge(wall, multiplier)
        return [Eq(dn(self.field) + gamma * self.field, 0)]


class PseudoVacuum(FreeSlip):
    """No tangential magnetic field, for a vector potential: the conditions of `FreeSlip`."""
