"""A name for several wall conditions on a field. `physics/walls.py` has the shorthands themselves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.errors import ProblemError
from fcpde.language.domain import Wall
from fcpde.language.equation import Eq
from fcpde.language.expressions import Expression, as_expression, is_vector, quote


class Shorthand(ABC):
    """Several wall conditions on one field, under one name. One that takes scalars sets `field` itself."""

    field: Expression

    def __init__(self, field: sp.ImmutableMatrix) -> None:
        name = type(self).__name__
        self.field = as_expression(field, f"The argument of {name}")
        if not is_vector(self.field) or not all(isinstance(part, AppliedUndef) for part in self.field):
            raise ProblemError(
                f"{name} needs a field from box.vector, but got {quote(self.field)}. "
                "For anything else write the condition as an equation, such as Eq(theta, 0)."
            )

    @abstractmethod
    def expand(self, wall: Wall, multiplier: sp.Expr | None) -> list[Eq]:
        """For the compiler: the plain equations. `multiplier` is what keeps the field solenoidal, if anything."""

    def across(self, wall: Wall) -> sp.Expr:
        """For the compiler: the field's normal component, or the field itself if it is a scalar."""
        return self.field[wall.axis] if is_vector(self.field) else self.field

    def check_neighbours(self, wall: Wall, driven: Sequence[sp.Expr]) -> None:  # noqa: B027
        """For the compiler: raise if this does not hold where the components in `driven` move along the wall."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({quote(self.field)})"
