"""The line kernel for a stage's right side, in Fourier space. Products are in the work lines after the components."""

from dataclasses import replace

import numpy as np

from fcpde.backends.llvm.fourier.tile import FourierTile
from fcpde.backends.llvm.jit.memory import Scalars
from fcpde.backends.llvm.jit.values import Complex, Int, Real, loop, total
from fcpde.backends.llvm.kernels.stage import StageSum, Stepping, has_explicit_operator
from fcpde.plan.records import LINE, Solve


class RightSide:
    """From the latest `values`. Without `stepping` it is that of a field without dt."""

    def __init__(self, tile: FourierTile, solve: Solve, values: np.ndarray, stepping: Stepping | None) -> None:
        self._tile, self._solve, self._values = tile, solve, values
        layout = tile.layout
        self._rights = rights = list(solve.rights)
        if stepping is not None and not stepping.has_linear_terms:
            rights[:] = [replace(right, linear=()) for right in rights]
        if stepping is not None and not stepping.has_products:
            rights[:] = [replace(right, products=()) for right in rights]
        self._linear = [tile.combination(right.linear) for right in rights]
        self._products = [tile.combination(right.products, layout.product_scale) for right in rights]
        self._filter = tile.per_wavenumber(layout.damping(LINE))
        self._powers: dict[int, Scalars] = {}
        self._explicit_operator = tile.combination(solve.operator) if has_explicit_operator(solve, stepping) else None
        self._sum = StageSum(tile, values, stepping)

    def trace(self, target: np.ndarray | None = None) -> None:
        """Leave the right side of component i in work line i, or in an array."""
        tile = self._tile
        for position, component in enumerate(self._solve.components):
            line = tile.work(component) if target is None else tile.lines(target, component)
            for k in loop(tile.line.size):
                line[k] = self.at(position, k)

    def times_power(self, factor: Real, power: int, k: Int) -> Real:
        """factor * (wavenumber k along the line)**power"""
        if power and power not in self._powers:
            self._powers[power] = self._tile.per_wavenumber(self._tile.line.wavenumbers(power))
        return factor * self._powers[power][k] if power else factor

    def at(self, position: int, k: Int) -> Complex:
        """One coefficient of one component. This also saves its share of the later stages."""
        tile, solve = self._tile, self._solve
        first_product = tile.storage.state.shape[1]
        component, right = solve.components[position], self._rights[position]

        def of_field(source: int, power: int, factor: Real) -> Complex:
            return tile.lines(self._values, source)[k] * self.times_power(factor, power, k)

        def of_product(source: int, power: int, factor: Real) -> Complex:
            return tile.work(first_product + source)[k] * self.times_power(factor * self._filter[k], power, k)

        terms = [self._linear[position](of_field)] if right.linear else []
        terms += [self._products[position](of_product)] if right.products else []
        if self._explicit_operator is not None:
            terms.append(-self._explicit_operator(lambda _, power, factor: of_field(component, power, factor)))
        return self._sum.of(total(terms), component, k)
