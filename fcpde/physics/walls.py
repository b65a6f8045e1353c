"""Names for common wall conditions. Each expands to plain equations that a user could have written.

A new kind subclasses `Shorthand` here, and is exported in `fcpde/__init__.py`. The compiler needs no change.
"""

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.language.equation import Eq
from fcpde.language.expressions import ExpressionLike, as_expression, is_matrix, is_vector, quote
from fcpde.language.operators import dn, dt
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import COORDINATES, gamma, t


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


def _coulomb_gauge(shorthand: Shorthand, wall: Wall, multiplier: sp.Expr | None) -> sp.Expr:
    if multiplier is None:
        name = quote(shorthand.field)
        raise ProblemError(
            f"{shorthand} on {wall} describes a vector potential in the Coulomb gauge, and {name} has no such "
            f"constraint. Add Eq(div({name}), 0) and a term -grad(phi), or write the conditions as equations."
        )
    return multiplier


class Conducting(Shorthand):
    """A perfect conductor. The electric potential is 0, and so is the tangential vector potential if it is at rest.

    Tangential j = 0 follows from these conditions. With a Hall term it does not hold, and is not imposed.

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
        return [Eq(part, 0) for part in (*wall.tangential(zero), _coulomb_gauge(self, wall, multiplier))]

    def check_neighbours(self, wall: Wall, driven: Sequence[sp.Expr]) -> None:
        if driven and self.electric_field is None:
            raise ProblemError(
                f"{self} describes a conductor at rest, but {wall} moves: {quote(driven[0])} is not zero there. "
                "A moving conductor has the tangential electric field -u x B, not 0. Write "
                f"Conducting({quote(self.field)}, electric_field=-cross(u, B))."
            )


class Vacuum(Shorthand):
    """An insulator, into which the field continues as a decaying potential field: dn(a) + gamma a = 0.

    Args:
        field: The magnetic vector potential, from `Domain.vector`.

    Raises:
        ProblemError: If `field` is not a vector field; or, when the problem is used, if it has no constraint
            div(a) = 0 or several axes are walled.

    Example:
        >>> walls = {bottom: [fc.Conducting(a)], top: [fc.Vacuum(a)]}
    """

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        if wall.walled_count > 1:
            raise ProblemError(
                f"{self} on {wall} needs a single walled axis: outside a duct or a cavity, the vacuum field ties each "
                f"wall to all the others. Use PseudoVacuum({quote(self.field)}), or quasi-static MHD with an electric "
                "potential and insulating walls."
            )
        _coulomb_gauge(self, wall, multiplier)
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


class ThinWall(Shorthand):
    """A thin conducting wall of quasi-static MHD: the current that enters it flows on along it.

    That is dot(current, n) = -conductance * (the Laplacian of the potential along the wall). It is at rest, and
    insulated on the outside.

    Where two thin walls meet, the current passes from one to the other.

    Args:
        potential: The electric potential, from `Domain.scalar`.
        current: The current over the fluid's conductivity, -grad(potential) + cross(u, B).
        conductance: The wall's thickness times its conductivity, over the fluid's conductivity. With lengths in
            half-widths of the duct, that is the conductance ratio c. 0 is an insulator.

    Raises:
        ProblemError: If `potential` is not a scalar field, or `current` is not a vector that holds it.

    Example:
        >>> phi = box.scalar("phi")
        >>> j = -fc.grad(phi) + fc.cross(u, fc.ez)
        >>> walls = {wall: [fc.NoSlip(u), fc.ThinWall(phi, j, 0.01)] for wall in box.walls(z)}
    """

    def __init__(self, potential: sp.Expr, current: ExpressionLike, conductance: ExpressionLike) -> None:
        self.field = as_expression(potential, "The potential of ThinWall")
        self.current = as_expression(current, "The current of ThinWall")
        self.conductance = as_expression(conductance, "The conductance of ThinWall")
        if not isinstance(self.field, AppliedUndef) or not is_vector(self.current) or not self.current.has(self.field):
            raise ProblemError(
                "ThinWall needs a field from box.scalar and the current that it drives, as in "
                f"ThinWall(phi, -grad(phi) + cross(u, B), 0.01). It got {quote(self.field)} and {quote(self.current)}."
            )
        if is_matrix(self.conductance) or self.conductance.is_negative or self.conductance.has(t, *COORDINATES):
            raise ProblemError(
                f"The conductance of ThinWall is {quote(self.conductance)}. Give a constant that is not negative."
            )

    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        along = sum(self.field.diff(coordinate, 2) for coordinate in COORDINATES if coordinate != wall.coordinate)
        return [Eq(wall.outward * self.current[wall.axis], -self.conductance * along)]

    def __repr__(self) -> str:
        return f"ThinWall({quote(self.field)}, conductance={quote(self.conductance)})"
