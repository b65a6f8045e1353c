"""Equations as the compiler holds them, and the groups of fields that they are for."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.expand import multiplied_out
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.space import Space
from fcpde.language.expressions import quote
from fcpde.language.jumps import Jump


@dataclass(frozen=True)
class Row:
    """One scalar equation, `terms` = 0. `declared` has the terms as they were written, if a flux was put into them."""

    label: str
    terms: Polynomial
    declared: Polynomial | None = None


@dataclass(frozen=True)
class Varying:
    """Diffusion w d/dz (k df/dz) + h (the Laplacian along the walls of f).

    It stands for the `terms` of an equation, and accounts for the `jumps` of its flux.
    """

    w: sp.Expr
    k: sp.Expr
    h: sp.Expr | None
    terms: Polynomial
    jumps: tuple[Jump, ...]


@dataclass(frozen=True)
class Group:
    """Fields that are found together.

    Evolved:  dt(field) + multiplier_scale * grad(multiplier) = terms.
    Otherwise:  0 = terms + multiplier_scale * grad(multiplier).

    `multiplier_scale` may vary across the walls. A group without dt is `coupled` if it needs a later one, and
    `is_screened` if one of its fields stands undifferentiated in its own equations or in those coupled to it.
    `head` is what the multiplier holds besides the declared one, such as the dynamic pressure.
    `lagged` terms join the right sides once the rows have been split, so they are never inverted.
    A group that `is_correction` is a step of an iteration for the next one, and is 0 at the solution.
    """

    fields: tuple[int, ...]
    rows: tuple[Row, ...]
    evolved: bool
    multiplier: int | None = None
    multiplier_scale: sp.Expr = sp.S.One
    varying: Varying | None = None
    coupled: bool = False
    is_screened: bool = False
    head: sp.Expr = sp.S.Zero
    lagged: tuple[Polynomial, ...] = ()
    is_correction: bool = False

    @property
    def is_evolved_scalar(self) -> bool:
        return self.evolved and self.multiplier is None


def rows_by_field(groups: Iterable[Group]) -> dict[int, Row]:
    return {field: row for group in groups for field, row in zip(group.fields, group.rows, strict=True)}


def divided(terms: Polynomial, c: sp.Expr, space: Space) -> Polynomial:
    """Term by term, so that a factor c cancels."""
    parts = (Polynomial.of(monomial, weight).expression(space) / c for monomial, weight in terms)
    return Polynomial.total(multiplied_out(part, space) for part in parts)


def quote_terms(terms: Polynomial, space: Space) -> str:
    return quote(terms.expression(space, for_reading=True))


def no_equation(field: int, row: Row, space: Space) -> str:
    name = space.name(field)
    return (
        f"{row.label} uses {name}, which has no equation. Give it one; or, if grad({name}) is there to keep "
        "a vector v solenoidal, add Eq(div(v), 0)."
    )
