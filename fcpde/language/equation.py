"""An equation that sympy never evaluates."""

from collections.abc import Iterable, Mapping

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.expressions import ExpressionLike, Number, as_expression, check_size, is_vector, quote, shorten
from fcpde.language.latex import latex


class Eq:
    """An equation. Unlike sympy's, it is never evaluated to True or False.

    Args:
        lhs: The left side: a scalar or vector expression.
        rhs: The right side. On either side, 0 stands for the zero vector if the other side is a vector.

    Raises:
        ProblemError: If one side is a vector and the other a scalar that is not 0.

    Example:
        >>> Eq(dt(T), -T)
        Eq(dt(T), -T)
    """

    def __init__(self, lhs: ExpressionLike, rhs: ExpressionLike) -> None:
        sides = [as_expression(lhs, "The left side of Eq"), as_expression(rhs, "The right side of Eq")]
        for side in sides:
            check_size(side, "A side of Eq")
        if is_vector(sides[0]) != is_vector(sides[1]):
            scalar, vector = sorted(sides, key=is_vector)
            if not (scalar.is_Number and scalar.is_zero):
                raise ProblemError(
                    f"{_show(*sides)} equates the vector {quote(vector, 60)} to the scalar {quote(scalar, 60)}. "
                    "Give the scalar a direction, as in f * ex, or take one component, as in u[0]."
                )
            sides[sides.index(scalar)] = sp.ImmutableMatrix.zeros(3, 1)
        self.lhs, self.rhs = sides

    def subs(
        self, *substitutions: ExpressionLike | Mapping[sp.Expr, Number] | Iterable[tuple[sp.Expr, Number]]
    ) -> "Eq":
        """Substitute on both sides.

        Args:
            substitutions: As for sympy's `subs`: an old and a new expression, or a dictionary or list of such pairs.

        Returns:
            A new equation.

        Example:
            >>> Eq(T, z).subs(z, 1)
            Eq(T, 1)
        """
        return Eq(self.lhs.subs(*substitutions), self.rhs.subs(*substitutions))

    def _repr_latex_(self) -> str:
        return f"${latex(self.lhs)} = {latex(self.rhs)}$"

    def __repr__(self) -> str:
        return _show(self.lhs, self.rhs)


def _show(lhs: sp.Basic, rhs: sp.Basic) -> str:
    return f"Eq({quote(lhs, 60)}, {quote(rhs, 60)})"


def as_equation(value: object, role: str) -> Eq:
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
