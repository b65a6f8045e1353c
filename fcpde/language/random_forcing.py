"""What is declared of a forcing that is white in time."""

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class RandomForcing:
    """`power` may hold parameters. `band` is the lowest and the highest wavenumber."""

    power: sp.Expr
    band: tuple[float, float]
    seed: int
