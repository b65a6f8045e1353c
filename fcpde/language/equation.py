"""An equation that sympy never evaluates."""

from typing import Any

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.expressions import as_expression, check_size, is_vector, quote, shorten
from fcpde.language.latex import latex


class Eq:
    """`lhs` equals `rhs`. A 0 on one side stands for the zero vector if the other side is a vector."""

    def __init__(self, lhs: Any, rhs: Any) -> None:
        sides = as_expression(lhs, "The left side of Eq"), as_expression(rhs, "The right side of Eq")
        for side in sides:
            check_size(side, "A side of Eq")
        if is_vector(sides[0]) != is_vector(sides[1]):
            vector, scalar = sides if is_vector(sides[0]) else sides[::-1]
            if not (scalar.is_Number and scalar.is_zero):
                raise ProblemError(
                    f"{_show(*sides)} equates the vector {quote(vector, 60)} to the scalar {quote(scalar, 60)}. "
                    "Give the scalar a direction, as in f * ex, or take one component, as in u[0]."
                )
            zero = sp.ImmutableMatrix.zeros(3, 1)
            sides = (vector, zero) if vector is sides[0] else (zero, vector)
        self.lhs, self.rhs = sides

    def subs(self, *substitutions: Any) -> "Eq":
        """Substitute on both sides, as sympy's `subs` does."""
        return Eq(self.lhs.subs(*substitutions), self.rhs.subs(*substitutions))

    def _repr_latex_(self) -> str:
        return f"${latex(self.lhs)} = {latex(self.rhs)}$"

    def __repr__(self) -> str:
        return _show(self.lhs, self.rhs)


def _show(lhs: sp.Basic, rhs: sp.Basic) -> str:
    return f"Eq({quote(lhs, 60)}, {quote(rhs, 60)})"


def as_equation(value: Any, role: str) -> Eq:
    if isinstance(value, Eq):
        return value
    if isinstance(value, sp.Equality):
        return Eq(value.lhs, value.rhs)
    if isinstance(value, bool | sp.logic.boolalg.BooleanAtom):
        raise ProblemError(
            f"{role} is {value}, not an equation. sympy.Eq(vector, 0), sympy.Eq(vector, scalar) and `a == b` "
            "are evaluated at once to True or False. Write fcpde.Eq(lhs, rhs), which never evaluates."
        )
    shown = quote(value) if isinstance(value, sp.Basic | sp.MatrixBase) else shorten(repr(value))
    raise ProblemError(f"{role} is {shown}, not an equation. Write Eq(lhs, rhs) with sympy expressions.")
