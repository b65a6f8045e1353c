"""Names for common wall conditions. Each expands to plain equations that a user could have written."""

from collections.abc import Sequence

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.language.equation import Eq
from fcpde.language.expressions import ExpressionLike, quote
from fcpde.language.operators import dn, dt
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import gamma


class NoSlip(Shorthand):
    """A wall to which the fluid sticks: the velocity equals the wall's.

    Args:
        field: The velocity, from `Domain.vector`.
        velocity: The wall's velocity, which may vary along the wall and in time.

    Raises:
        ProblemError: If `field` is not a vector field.

    Example:
        >>> couette = {bottom: [fc.NoSlip(u)], top: [fc.NoSlip(u, fc.ex)]}
    """

    def __init__(self, field: sp.ImmutableMatrix, velocity: ExpressionLike = 0) -> None:
        super().__init__(field)
        self.velocity = Eq(self.field, velocity).rhs

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        return [Eq(self.field, self.velocity)]


class FreeSlip(Shorthand):
    """A wall with no flow through it, and no stress along it.

    Args:
        field: The velocity, from `Domain.vector`.

    Raises:
        ProblemError: If `field` is not a vector field.

    Example:
        >>> walls = {bottom: [fc.NoSlip(u)], top: [fc.FreeSlip(u)]}
    """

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
    """A perfect conductor. The electric potential is 0, and so is the tangential vector potential if it is at rest.

    Args:
        field: The magnetic vector potential, from `Domain.vector`.
        electric_field: For a conductor that moves, -cross(u, B), with the whole magnetic field B. Its tangential part
            is then -dt(a) on the wall.

    Raises:
        ProblemError: If `field` is not a vector field; or, when the problem is used, if it has no constraint div(a) = 0
            or the wall moves and has no electric field.

    Example:
        >>> walls = {wall: [fc.NoSlip(u), fc.Conducting(a)] for wall in box.walls(z)}
    """

    def __init__(self, field: sp.ImmutableMatrix, electric_field: ExpressionLike | None = None) -> None:
        super().__init__(field)
        self.electric_field = None if electric_field is None else Eq(self.field, electric_field).rhs

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        zero = self.field if self.electric_field is None else dt(self.field) + self.electric_field
        return [Eq(part, 0) for part in (*wall.tangential(zero), self._coulomb_gauge(wall, multiplier))]

    def check_neighbours(self, wall: Wall, driven: Sequence[sp.Expr]) -> None:
        if driven and self.electric_field is None:
            raise ProblemError(
                f"{self} describes a conductor at rest, but {wall} moves: {quote(driven[0])} is not zero there. "
                "A moving conductor has the tangential electric field -u x B, not 0. Write "
                f"Conducting({quote(self.field)}, electric_field=-cross(u, B))."
            )


class Vacuum(_PotentialShorthand):
    """An insulator, into which the field continues as a decaying potential field: dn(a) + gamma a = 0.

    Args:
        field: The magnetic vector potential, from `Domain.vector`.

    Raises:
        ProblemError: If `field` is not a vector field; or, when the problem is used, if it has no constraint div(a) =
            0.

    Example:
        >>> walls = {bottom: [fc.Conducting(a)], top: [fc.Vacuum(a)]}
    """

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        self._coulomb_gauge(wall, multiplier)
        return [Eq(dn(self.field) + gamma * self.field, 0)]


class PseudoVacuum(FreeSlip):
    """A wall with no tangential magnetic field. The vector potential gets the conditions of `FreeSlip`.

    Args:
        field: The magnetic vector potential, from `Domain.vector`.

    Raises:
        ProblemError: If `field` is not a vector field.

    Example:
        >>> walls = {wall: [fc.PseudoVacuum(a)] for wall in box.walls(z)}
    """
