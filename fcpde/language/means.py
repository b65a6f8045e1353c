"""The mean over some coordinates, as a term of an expression."""

from collections.abc import Iterable

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.jumps import differentiate
from fcpde.language.latex import raised
from fcpde.language.symbols import COORDINATES


class MeanOf(sp.Function):
    """MeanOf(e, a, b, c) is the mean of e over those of x, y and z whose number a, b or c is 1."""

    nargs = 4

    @classmethod
    def eval(cls, expression: sp.Expr, *_: sp.Expr) -> sp.Expr | None:
        return None if expression.has(*COORDINATES) else expression

    @property
    def over(self) -> tuple[sp.Symbol, ...]:
        return tuple(symbol for symbol, flag in zip(COORDINATES, self.args[1:], strict=True) if flag == 1)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return sp.S.Zero if symbol in self.over else self.func(differentiate(self.args[0], symbol), *self.args[1:])

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        inner = printer.doprint(self.args[0])
        if self.over == COORDINATES:
            return f"Mean({inner})"
        over = self.over[0] if len(self.over) == 1 else self.over
        return f"Mean({inner}, over={over})"

    def _latex(self, printer: sp.printing.printer.Printer, exp: str | None = None) -> str:
        over = "" if self.over == COORDINATES else "".join(map(str, self.over))
        return raised(rf"\left\langle {printer.doprint(self.args[0])} \right\rangle_{{{over}}}", exp)


def mean_of(expression: sp.Expr, over: Iterable[sp.Symbol]) -> sp.Expr:
    listed = list(over)
    for coordinate in listed:
        if not isinstance(coordinate, sp.Symbol) or coordinate not in COORDINATES:
            raise ProblemError(f"A Mean is over x, y or z, imported from fcpde, and not over {coordinate!r}.")
    return MeanOf(expression, *(int(symbol in listed) for symbol in COORDINATES))
