"""The matrices of a diffusion that varies across the walls, -D T = w (k T')' - gamma**2 h T, in the Galerkin basis.

With the symbols of `bases/galerkin.py`, the equation is divided by w before it is tested:

    mass D c = stiffness c - k g . B + gamma**2 horizontal c

The equation may be divided by a heat capacity, or written with a flux of its own. Where the diffusivity jumps, the
field has a kink and the flux is smooth, so quantities take the field's slope from the flux. They cannot hold its second
derivative or its rate. A viscosity or resistivity may not jump.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, SINES, GalerkinLine
from fcpde.bases.quadrature import Quadrature
from fcpde.core.layers import jump_positions, profile
from fcpde.plan.formula import Leaf
from fcpde.plan.records import VaryingDiffusion
from fcpde.plan.wavevectors import Parameters

# A coefficient that is divided by is held above this share of its largest value.
SMALLEST_SHARE = 1e-10


@dataclass(frozen=True)
class VaryingMatrices:
    """Symmetric, and n x n. `on_walls` is k there, and `horizontal` is None if h is not part of the operator.

    `jumps` are the z at which a coefficient jumps. If k does, then `slopes_at(z)` is the matrix [coefficient, place]
    that gives T' as the flux over k, with its own jumps.
    """

    mass: np.ndarray
    stiffness: np.ndarray
    horizontal: np.ndarray | None
    on_walls: np.ndarray
    wall_loads: np.ndarray
    jumps: tuple[float, ...]
    slopes_at: Callable[[np.ndarray], np.ndarray] | None

    @functools.cached_property
    def inverse_mass(self) -> np.ndarray:
        return np.linalg.inv(self.mass)

    def operator(self) -> np.ndarray:
        """D as two matrices on all the coefficients: its part across the walls, and the factor of gamma**2."""
        n = len(self.mass)
        matrices = np.zeros((2, n + 2, n + 2))
        matrices[0, :, :n] = np.vstack([self.stiffness, -self.on_walls[:, None] * self.wall_loads]) @ self.inverse_mass
        if self.horizontal is not None:
            matrices[1, :n, :n] = self.horizontal @ self.inverse_mass
        return matrices


def varying_matrices(varying: VaryingDiffusion, line: GalerkinLine, parameters: Parameters) -> VaryingMatrices:
    return _matrices(varying, line, tuple(parameters.items()))


def divided_by_capacity(
    values: np.ndarray, varying: VaryingDiffusion, line: Basis, rule: Quadrature, parameters: Parameters
) -> np.ndarray:
    """Divide by the heat capacity as the solve will multiply by it: with its matrix."""
    assert isinstance(line, GalerkinLine)
    series = (
        rule.project(values, COSINES)[..., : line.points] @ varying_matrices(varying, line, parameters).inverse_mass
    )
    return rule.sample(line.with_carried(series, COSINES), COSINES)


@functools.lru_cache(maxsize=8)
def _matrices(varying: VaryingDiffusion, line: GalerkinLine, values: tuple[tuple[Leaf, float], ...]) -> VaryingMatrices:
    parameters = dict(values)
    n = line.points
    formulas = list(filter(None, (varying.w, varying.k, varying.h)))
    jumps = tuple(sorted({z for formula in formulas for z in jump_positions(formula, line, parameters)}))
    rule = line.layered_rule(jumps)
    z = rule.coordinates
    cosines, sines = (rule.sample(np.eye(line.size)[:n], space).T for space in range(2))

    def gram(functions: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.asarray(functions.T @ (functions * (rule.weights * factor)[:, None]))

    # Only the product of w and k has a sign that is checked.
    sign = -1.0 if profile(varying.w, z, parameters).mean() < 0 else 1.0

    def k(z: np.ndarray) -> np.ndarray:
        return sign * profile(varying.k, z, parameters)

    w = _away_from_zero(sign * profile(varying.w, z, parameters))
    slopes = line.wavenumbers()[1:n]
    has_kink = bool(jump_positions(varying.k, line, parameters))
    on_walls = k(line.coordinates()[[0, -1]])
    # Where T has a kink, the flux k T' is still smooth. So the sines represent the flux: (flux / k, psi) = (T', psi).
    if has_kink:
        inner = np.linalg.inv(gram(sines[:, 1:], 1 / _away_from_zero(k(z))))
    else:
        inner = gram(sines[:, 1:], k(z))

    def slopes_at(z: np.ndarray) -> np.ndarray:
        fluxes = np.zeros((line.size, line.size))
        fluxes[1:n, 1:n] = -slopes[:, None] * inner
        fluxes[n:, n:] = np.diag(on_walls)
        return np.asarray(fluxes @ line.series_at(z, SINES) / _away_from_zero(k(z)))

    stiffness = np.pad(slopes[:, None] * inner * slopes, (1, 0))
    horizontal = None if varying.h is None else gram(cosines, profile(varying.h, z, parameters) / w)
    kinked_slopes = slopes_at if has_kink else None
    return VaryingMatrices(gram(cosines, 1 / w), stiffness, horizontal, on_walls, line.wall_loads, jumps, kinked_slopes)


def _away_from_zero(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, SMALLEST_SHARE * values.max(initial=0) or np.finfo(float).tiny ** 0.25)
