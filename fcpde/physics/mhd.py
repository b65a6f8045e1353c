"""Densities for MHD diagnostics, as plain sympy expressions. Average them with `sim.mean` or `Mean`.

`u` is the velocity and `a` the vector potential. An imposed uniform field is not part of curl(a).
"""

from typing import Any

import sympy as sp

from fcpde.language.operators import curl, div, dot, dt, grad, on_grid


def kinetic_energy(u: Any) -> sp.Expr:
    return dot(u, u) / 2


def magnetic_energy(a: Any) -> sp.Expr:
    """Of the field between the walls."""
    return kinetic_energy(curl(a))


def total_magnetic_energy(a: Any) -> sp.Expr:
    """a . j / 2. Its mean, though not its local value, includes the field outside vacuum walls."""
    return dot(a, curl(curl(a))) / 2


def magnetic_helicity(a: Any) -> sp.Expr:
    return dot(a, curl(a))


def cross_helicity(u: Any, a: Any) -> sp.Expr:
    return dot(u, curl(a))


def dissipation(u: Any, a: Any, nu: Any, eta: Any) -> sp.Expr:
    """Viscous plus ohmic. Its mean is the rate at which energy is lost between walls at rest."""
    return 2 * (nu * kinetic_energy(curl(u)) + eta * magnetic_energy(curl(a)))


def electric_field(a: Any, phi: Any) -> sp.ImmutableMatrix:
    return -dt(a) - grad(phi)


def div_b(a: Any) -> sp.Expr:
    """The divergence of the values that b takes on the grid."""
    return div(on_grid(curl(a)))
