"""Read the speed and the diffusivity across a wall from an equation's terms, however those are written.

In dt f = -a df/dz + d/dz (k df/dz) + ..., a is the speed and k the diffusivity.
"""

from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.diffusivity import coefficient_of, for_uniform_fields
from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.groups import Group
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.space import Jet, Space, along


def forward_sign(group: Group, diffusivity: sp.Expr) -> sp.Expr:
    """-1 for an equation without dt that was written with the sign that a dt would make backward diffusion."""
    return sp.S.One if group.evolved else sp.sign(diffusivity)


@dataclass(frozen=True)
class Transport:
    """The terms of a group's rows in the derivatives of one `field` along one `axis`. Rows go by position."""

    group: Group
    field: int
    axis: int
    space: Space

    def slope_coefficient(self, position: int) -> sp.Expr:
        terms = self._without_varying_diffusion(position).where(self._may_advect)
        return self._without_own_slopes(self._coefficient(terms, order=1))

    def advective_coefficient(self, position: int) -> sp.Expr:
        """-a, which is the `slope_coefficient` without dk/dz."""
        diffusivity = self._diffusivity_in(self._without_varying_diffusion(position))
        slope = apply_derivatives(sp.Derivative(diffusivity, self.space.coordinates[self.axis]))
        return self.slope_coefficient(position) - self._without_own_slopes(slope)

    def diffusivity(self, position: int) -> sp.Expr:
        return self._diffusivity_in(self.group.rows[position].terms)

    def _coefficient(self, terms: Polynomial, order: int) -> sp.Expr:
        return coefficient_of(Jet(self.field, along(self.axis, order)), terms, self.space)

    def _without_varying_diffusion(self, position: int) -> Polynomial:
        terms = self.group.rows[position].terms
        return terms if self.group.varying is None else terms - self.group.varying.terms

    def _without_own_slopes(self, coefficient: sp.Expr) -> sp.Expr:
        return self.space.with_zeros(coefficient, lambda jet: jet.field in self.group.fields and any(jet.orders))

    def _diffusivity_in(self, terms: Polynomial) -> sp.Expr:
        """An eddy diffusivity may have no value in a uniform field. The constant part is kept even so."""
        parts = terms.linear(self.space), terms.products(self.space)
        coefficients = [self._coefficient(part, order=2) for part in parts]
        return sp.Add(*(for_uniform_fields(coefficient, self.space) for coefficient in coefficients))

    def _may_advect(self, monomial: Monomial) -> bool:
        """A second derivative, or a function of slopes, belongs to a diffusivity that depends on the gradients."""
        space = self.space
        if any(sum(jet.orders) > 1 for jet in monomial.total_orders(space)):
            return False
        slopes = {space.expression(jet): sp.Dummy() for jet in space.jets_in(monomial.opaque) if any(jet.orders)}
        return not slopes or bool(monomial.opaque.xreplace(slopes).is_polynomial(*slopes.values()))
