"""An equation that sympy never evaluates."""

from collections.abc import Iterable, Mapping

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.expressions import (
    ExpressionLike,
    Number,
    as_expression,
    check_size,
    component_labels,
    components,
    is_tensor,
    kind_of,
    quote,
    rank_of,
    shorten,
)
from fcpde.language.latex import latex


class Eq:
    """An equation. Unlike sympy's, it is never evaluated to True or False.

    Args:
        lhs: The left side: a scalar, vector or tensor expression.
        rhs: The right side. On either side, 0 stands for a zero vector or tensor too.

    Raises:
        ProblemError: If the sides have different shapes, and neither is 0.

    Example:
        >>> Eq(dt(T), -T)
        Eq(dt(T), -T)
    """

    def __init__(self, lhs: ExpressionLike, rhs: ExpressionLike) -> None:
        sides = [as_expression(lhs, "The left side of Eq"), as_expression(rhs, "The right side of Eq")]
        for side in sides:
            check_size(side, "A side of Eq")
        if rank_of(sides[0]) != rank_of(sides[1]):
            lower, higher = sorted(sides, key=rank_of)
            if rank_of(lower) or not (lower.is_Number and lower.is_zero):
                advice = "Give the scalar a direction, as in f * ex, or take one component, as in u[0]."
                if is_tensor(higher):
                    advice = "Make a tensor of it, as in f * sympy.eye(3) or u * u.T, or take a part, as in S[0, 2]."
                raise ProblemError(
                    f"{_show(*sides)} equates the {kind_of(higher)} {quote(higher, 60)} to the {kind_of(lower)} "
                    f"{quote(lower, 60)}. {advice}"
                )
            sides[sides.index(lower)] = sp.ImmutableMatrix.zeros(*higher.shape)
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


def scalar_sides(equation: Eq) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """The two sides of each component, by its label. A component that repeats its mirror image is left out."""
    pairs = zip(components(equation.lhs), components(equation.rhs), strict=True)
    sides = dict(zip(component_labels(rank_of(equation.lhs)), pairs, strict=True))
    if is_tensor(equation.lhs):
        difference = equation.lhs - equation.rhs
        for row, column in (1, 0), (2, 0), (2, 1):
            asymmetry = difference[row, column] - difference[column, row]
            if sp.expand(asymmetry.doit()) == 0:
                del sides["xyz"[row] + "xyz"[column]]
    return sides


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
