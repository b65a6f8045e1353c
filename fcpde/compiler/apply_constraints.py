"""Use div v = 0 to write derivatives in one way only, so that curl(curl(v)) and -lap(v) agree."""

import functools
import operator
from collections.abc import Iterable
from fractions import Fraction

from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along, combined
from fcpde.plan.records import LINE


class Constraints:
    """Trades the line derivative of a line component for horizontal ones, which cost no FFT."""

    def __init__(self, groups: Iterable[Group], space: Space) -> None:
        self._others = {
            group.fields[-1]: list(zip(group.fields[:-1], space.directions[:-1], strict=True))
            for group in groups
            if group.multiplier is not None
        }

    def replacement(self, jet: Jet) -> dict[Jet, int]:
        if jet.field not in self._others or not jet.orders[LINE] or jet.gap:
            return {jet: 1}
        rest = combined(jet.orders, along(LINE, -1))
        return {Jet(field, combined(rest, along(axis))): -1 for field, axis in self._others[jet.field]}

    def apply(self, polynomial: Polynomial) -> Polynomial:
        def rewritten(monomial: Monomial, weight: Fraction) -> Polynomial:
            factors = (
                Polynomial((Monomial((new,)), Fraction(sign)) for new, sign in self.replacement(jet).items())
                for jet in monomial.jets
            )
            return functools.reduce(operator.mul, factors, Polynomial.of(monomial._replace(jets=()), weight))

        return Polynomial.total(rewritten(monomial, weight) for monomial, weight in polynomial)
