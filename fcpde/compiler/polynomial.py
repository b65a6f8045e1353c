"""Sums of products of field derivatives, with exact coefficients. The compiler's working form."""

from collections.abc import Callable, Container, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from fcpde.compiler.space import NO_DERIVATIVE, Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.arguments import fits_a_float
from fcpde.plan.records import Orders

# Only a guard: beyond it, compiling would seem to hang.
MOST_TERMS = 20_000
# Like terms that cancel to this fraction of themselves differed by round-off, as those that sympy.factor leaves do.
ROUND_OFF = Fraction(1, 10**15)


class Monomial(NamedTuple):
    """The derivative `outer` of factor * opaque * (product of jets).

    `factor` holds no field. `opaque` is a function of fields that is not multiplied out. A term that is
    `on_grid` is formed with the products even if it is linear.
    """

    jets: tuple[Jet, ...] = ()
    factor: sp.Expr = sp.S.One
    opaque: sp.Expr = sp.S.One
    outer: Orders = NO_DERIVATIVE
    on_grid: bool = False

    @property
    def has_fields(self) -> bool:
        return bool(self.jets) or self.opaque != 1

    @property
    def is_single(self) -> bool:
        """One jet, with any factor."""
        return len(self.jets) == 1 and self.opaque == 1

    def is_profile(self, space: Space) -> bool:
        """One jet, with a factor that may vary across the walls."""
        return self.is_single and not self.factor.has(*space.unwalled_variables)

    def is_linear(self, space: Space) -> bool:
        """One jet with a constant coefficient: diagonal in Fourier space."""
        return self.is_single and not self.on_grid and space.is_constant(self.factor)

    def all_jets(self, space: Space) -> list[Jet]:
        return list(self.jets) if self.opaque is sp.S.One else [*self.jets, *space.jets_in(self.opaque)]

    def carried_jets(self, space: Space) -> list[Jet]:
        """Those that no other derivative multiplies, as g in T g. An offset on T makes a linear term of such a one."""
        jets = self.all_jets(space)
        return [jet for jet in jets if not any(any(other.orders) for other in jets if other != jet)]

    def total_orders(self, space: Space) -> list[Jet]:
        """Each jet, with the outer derivative applied to it."""
        return [jet.differentiated(self.outer) for jet in self.all_jets(space)]


class Polynomial:
    """Terms keep the order in which they arrived, which is the same in every process."""

    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        summed: dict[Monomial, Fraction] = {}
        sizes: dict[Monomial, Fraction] = {}
        for monomial, weight in terms:
            if monomial in summed:
                sizes[monomial] = max(sizes.get(monomial, Fraction(0)), abs(weight))
                summed[monomial] += weight
            else:
                summed[monomial] = weight
        cancelled = {monomial for monomial, size in sizes.items() if abs(summed[monomial]) <= ROUND_OFF * size}
        self.terms = {m: weight for m, weight in summed.items() if weight and not (cancelled and m in cancelled)}
        _check_count(len(self.terms))

    @staticmethod
    def of(monomial: Monomial, weight: Fraction = Fraction(1)) -> "Polynomial":
        return Polynomial([(monomial, weight)])

    @staticmethod
    def of_jets(*jets: Jet) -> "Polynomial":
        return Polynomial.of(Monomial(tuple(sorted(jets))))

    @staticmethod
    def of_factor(factor: sp.Expr) -> "Polynomial":
        weight, rest = _split_number(factor)
        return Polynomial.of(Monomial(factor=rest), weight)

    @staticmethod
    def total(parts: Iterable["Polynomial"]) -> "Polynomial":
        return Polynomial(term for part in parts for term in part)

    def __iter__(self) -> Iterator[tuple[Monomial, Fraction]]:
        return iter(self.terms.items())

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial([*self, *other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other.scaled(-1)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        """`other` has no outer derivatives, and is constant if `self` has."""
        _check_count(len(self.terms) * len(other.terms))

        def product(a: Monomial, b: Monomial, weight: Fraction) -> tuple[Monomial, Fraction]:
            number, factor = _split_number(a.factor * b.factor)
            jets = tuple(sorted(a.jets + b.jets))
            return a._replace(jets=jets, factor=factor, opaque=a.opaque * b.opaque), weight * number

        return Polynomial(product(a, b, v * w) for a, v in self for b, w in other)

    def scaled(self, weight: Fraction | int) -> "Polynomial":
        return Polynomial((monomial, own * weight) for monomial, own in self)

    def where(self, keep: Callable[[Monomial], bool]) -> "Polynomial":
        return Polynomial((monomial, weight) for monomial, weight in self if keep(monomial))

    def linear(self, space: Space) -> "Polynomial":
        return self.where(lambda monomial: monomial.is_linear(space))

    def products(self, space: Space) -> "Polynomial":
        """The terms that need the grid."""
        return self.where(lambda monomial: not monomial.is_linear(space))

    def holding(self, fields: Container[int], space: Space) -> "Polynomial":
        return self.where(lambda monomial: any(jet.field in fields for jet in monomial.all_jets(space)))

    def rates(self, space: Space) -> "Polynomial":
        return self.where(lambda monomial: any(jet.time for jet in monomial.all_jets(space)))

    def with_jet(self, **changes: Any) -> "Polynomial":
        """Terms that each hold one jet, moved to another `field`, `orders` or `time`."""
        return self.mapped(lambda monomial: monomial._replace(jets=(monomial.jets[0]._replace(**changes),)))

    def mapped(self, change: Callable[[Monomial], Monomial]) -> "Polynomial":
        return Polynomial((change(monomial), weight) for monomial, weight in self)

    def expanded(self, change: Callable[[Monomial], "Polynomial"]) -> "Polynomial":
        """With a polynomial in place of each monomial."""
        return Polynomial.total(change(monomial).scaled(weight) for monomial, weight in self)

    def constrained(self, space: Space) -> "Polynomial":
        """Use div v = 0 to write derivatives in one way only, so that curl(curl(v)) and -lap(v) agree."""

        def rewritten(monomial: Monomial) -> Polynomial:
            product = Polynomial.of(monomial._replace(jets=()))
            for jet in monomial.jets:
                product *= Polynomial(
                    (Monomial((new,)), Fraction(sign)) for new, sign in space.constrained(jet).items()
                )
            return product

        return self.expanded(rewritten)

    def coefficients(self) -> dict[Jet, sp.Expr]:
        """Of a polynomial whose terms each hold one jet."""
        result: dict[Jet, sp.Expr] = {}
        for monomial, weight in self:
            result[monomial.jets[0]] = result.get(monomial.jets[0], 0) + sp.Rational(weight) * monomial.factor
        return result

    def jets(self, space: Space) -> list[Jet]:
        return sorted({jet for monomial in self.terms for jet in monomial.total_orders(space)})

    def fields(self, space: Space) -> list[int]:
        return sorted({jet.field for jet in self.jets(space)})

    def expression(self, space: Space, for_reading: bool = False) -> sp.Expr:
        terms = []
        for monomial, weight in self:
            scale = sp.Float(float(weight)) if for_reading and weight.denominator > 9 else sp.Rational(weight)
            inner = sp.Mul(monomial.factor, monomial.opaque, *map(space.expression, monomial.jets))
            terms.append(scale * space.held_derivative(inner, monomial.outer))
        return sp.Add(*terms)


def _split_number(factor: sp.Expr) -> tuple[Fraction, sp.Expr]:
    number, rest = factor.as_coeff_Mul()
    if number.is_Float and not fits_a_float(number):
        return Fraction(1), factor
    if number.is_Rational:
        return Fraction(number.p, number.q), rest
    # By its decimal digits, so that 0.1 * 3 cancels 0.3.
    return Fraction(repr(float(number))), rest


def _check_count(terms: int) -> None:
    if terms > MOST_TERMS:
        raise ProblemError(
            f"An expression multiplies out to more than {MOST_TERMS:,} terms, which is the limit. "
            "Give one of its factors a field of its own, as in Eq(g, ...)."
        )
