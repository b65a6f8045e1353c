"""Densities for MHD diagnostics, as plain sympy expressions. Average them with `sim.mean` or `Mean`.

An imposed uniform field is not part of curl(a).
"""

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.expressions import Number, is_matrix, quote
from fcpde.language.operators import curl, div, dot, dt, grad, on_grid


def kinetic_energy(u: sp.ImmutableMatrix) -> sp.Expr:
    """The kinetic energy density, u . u / 2.

    Args:
        u: The velocity.

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.mhd.kinetic_energy(z * fc.ex)
        z**2/2
    """
    return dot(u, u) / 2


def magnetic_energy(a: sp.ImmutableMatrix) -> sp.Expr:
    """The magnetic energy density between the walls, b . b / 2.

    Args:
        a: The vector potential of the magnetic field b = curl(a).

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.mhd.magnetic_energy(2 * z * fc.ex)
        2
    """
    return kinetic_energy(curl(a))


def total_magnetic_energy(a: sp.ImmutableMatrix) -> sp.Expr:
    """a . curl(b) / 2. Its mean, though not its local value, includes the energy outside vacuum walls.

    Args:
        a: The vector potential of the magnetic field b = curl(a).

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.mhd.total_magnetic_energy(sp.sin(z) * fc.ex)
        sin(z)**2/2
    """
    return dot(a, curl(curl(a))) / 2


def magnetic_helicity(a: sp.ImmutableMatrix) -> sp.Expr:
    """The magnetic helicity density, a . b.

    Args:
        a: The vector potential of the magnetic field b = curl(a).

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.mhd.magnetic_helicity(z * fc.ex + fc.ey)
        1
    """
    return dot(a, curl(a))


def cross_helicity(u: sp.ImmutableMatrix, a: sp.ImmutableMatrix) -> sp.Expr:
    """The cross helicity density, u . b.

    Args:
        u: The velocity.
        a: The vector potential of the magnetic field b = curl(a).

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.mhd.cross_helicity(x * fc.ey, z * fc.ex)
        x
    """
    return dot(u, curl(a))


def dissipation(u: sp.ImmutableMatrix, a: sp.ImmutableMatrix, nu: Number, eta: Number) -> sp.Expr:
    """The viscous plus the ohmic dissipation. Its mean is the rate at which energy is lost between walls at rest.

    Args:
        u: The velocity.
        a: The vector potential of the magnetic field b = curl(a).
        nu: The viscosity.
        eta: The magnetic diffusivity.

    Returns:
        A scalar expression.

    Raises:
        ProblemError: If `u` or `a` is a scalar.

    Example:
        >>> fc.mhd.dissipation(z * fc.ex, z**2 * fc.ex, nu=1, eta=2)
        9
    """
    return 2 * (nu * kinetic_energy(curl(u)) + eta * magnetic_energy(curl(a)))


def electric_field(a: sp.ImmutableMatrix, phi: sp.Expr) -> sp.ImmutableMatrix:
    """The electric field, -dt(a) - grad(phi).

    Args:
        a: The vector potential of the magnetic field b = curl(a).
        phi: The electric potential, which keeps `a` solenoidal.

    Returns:
        A vector expression.

    Raises:
        ProblemError: If `phi` is a vector.

    Example:
        >>> list(fc.mhd.electric_field(t * fc.ex, z))
        [-1, 0, -1]
    """
    if is_matrix(phi):
        raise ProblemError(f"electric_field needs a scalar potential, but got {quote(phi)}. Give a first, then phi.")
    return -dt(a) - grad(phi)


def div_b(a: sp.ImmutableMatrix) -> sp.Expr:
    """The divergence of the values that b takes on the grid, which measures the error in space.

    Args:
        a: The vector potential of the magnetic field b = curl(a).

    Returns:
        A scalar expression, for `Simulation.evaluate`.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> worst = fc.Largest(fc.mhd.div_b(a))
    """
    return div(on_grid(curl(a)))
