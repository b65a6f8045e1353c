"""Coordinates, unit vectors, and the symbols that only wall conditions use."""

import sympy as sp

from fcpde.language.latex import raised

x, y, z, t = sp.symbols("x y z t", real=True)
COORDINATES = (x, y, z)
ex, ey, ez = (sp.ImmutableMatrix(sp.eye(3)[:, axis]) for axis in range(3))

# A Dummy, so that a user's own parameter can be called gamma.
gamma = sp.Dummy("gamma", nonnegative=True, dummy_index=0)


class OnGrid(sp.Function):
    """Its argument's values on the grid, which sympy cannot see into. Derivatives of it come from those numbers."""

    nargs = 1

    def _eval_derivative(self, symbol: sp.Symbol) -> None:
        return None


class NormalDerivative(sp.Function):
    """Stands for the outward derivative until the condition is given a wall."""

    nargs = 1

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        inner = self.args[0].diff(symbol)
        return inner if inner == 0 else self.func(inner)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"dn({printer.doprint(self.args[0])})"

    def _latex(self, printer: sp.printing.printer.Printer, exp: str | None = None) -> str:
        return raised(rf"\partial_n \left({printer.doprint(self.args[0])}\right)", exp)
