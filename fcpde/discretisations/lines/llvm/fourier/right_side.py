"""The line kernel for a stage's right side, in Fourier space. Products are in the work lines after the components."""

import functools
from collections.abc import Callable

import numpy as np

from fcpde.discretisations.lines.llvm.fourier.tile import FourierTile
from fcpde.discretisations.lines.llvm.stage import StageSum, Stepping, has_explicit_operator
from fcpde.jit.memory import Cells
from fcpde.jit.values import Complex, Int, Real, loop, total
from fcpde.plan.records import LINE, Solve


class RightSide:
    """From the latest `values`. Without `stepping` it is that of a field without dt."""

    def __init__(self, tile: FourierTile, solve: Solve, values: np.ndarray, stepping: Stepping | None) -> None:
        self._tile = tile
        self._solve = solve
        self._values = values
        has_linear_terms = stepping is None or stepping.has_linear_terms
        has_products = stepping is None or stepping.has_products
        rights = list(zip(solve.components, solve.rights, strict=True))
        linear = {component: right.linear for component, right in rights if right.linear and has_linear_terms}
        products = {component: right.products for component, right in rights if right.products and has_products}
        self._linear = {component: tile.combination(form) for component, form in linear.items()}
        self._products = {c: tile.combination(form, tile.layout.product_scale) for c, form in products.items()}
        self._filter = tile.per_wavenumber(tile.layout.damping(LINE))
        self._powers = functools.cache(lambda power: tile.per_wavenumber(tile.line.wavenumbers(power)))
        self._explicit_operator = tile.combination(solve.operator) if has_explicit_operator(solve, stepping) else None
        self._sum = StageSum(tile, values, stepping)

    def store(self, line_of: Callable[[int], Cells]) -> None:
        for component in self._solve.components:
            line = line_of(component)
            for k in loop(self._tile.line.size):
                line[k] = self.at(component, k)

    def times_power(self, factor: Real, power: int, k: Int) -> Real:
        """factor * (wavenumber k along the line)**power"""
        return factor * self._powers(power)[k] if power else factor

    def at(self, component: int, k: Int) -> Complex:
        """One coefficient of one component. This also saves its part in the later stages."""
        tile = self._tile

        def of_field(source: int, power: int, factor: Real) -> Complex:
            return tile.lines(self._values, source)[k] * self.times_power(factor, power, k)

        def of_product(source: int, power: int, factor: Real) -> Complex:
            return tile.product(source)[k] * self.times_power(factor * self._filter[k], power, k)

        kinds = (self._linear, of_field), (self._products, of_product)
        terms = [combinations[component](operand) for combinations, operand in kinds if component in combinations]
        if self._explicit_operator is not None:
            terms.append(-self._explicit_operator(lambda _, power, factor: of_field(component, power, factor)))
        return self._sum.of(total(terms), component, k)
