"""Seeded random fields in a band of wavenumbers. Vectors are solenoidal."""

from dataclasses import dataclass

from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number, wavenumber_band, whole_number
from fcpde.language.expressions import Expression, as_expression

# Without a band, mode numbers up to this are drawn along every axis.
LARGEST_SCALES = 2
# A band is widened by this share, so that a mode on its edge is inside whatever the round-off.
BAND_SLACK = 1e-9


@dataclass(frozen=True)
class Noise:
    """A random value for `Simulation.set` or `Simulation.add`.

    It meets the homogeneous part of the field's wall conditions, and a vector is solenoidal.

    Between walls, noise is a sum of the field's free decay modes: the shapes that diffusion alone would damp without
    changing them, given the wall conditions with zero data. They are sines between Dirichlet walls, cosines between
    Neumann walls, and Stokes modes for a velocity. So noise meets the conditions and needs no projection. A field with
    no condition on a wall gets noise that vanishes there.

    A mode's wavenumber k is defined by its decay rate, diffusivity x k^2, and so includes its variation across the gap.
    Between no-slip walls a distance L apart, no mode has k below pi / L, and none with a velocity normal to the walls
    has k below 6 / L. A band that holds no mode raises `ProblemError`. Across the gap, only modes with at least four
    points to a wavelength are drawn.

    Some conditions have no such modes: oblique derivatives, and conditions that differ between the two directions along
    a wall. The noise then fades to zero toward both walls. It still meets the conditions, but spreads beyond its band,
    by up to 6 pi / L.

    In a duct or cavity with no slip it is a sum of free-slip modes, smoothed toward the walls. There a vector with wall
    conditions but no constraint is drawn component by component.

    Args:
        energy: Half the mean square of the field, or of `of`.
        band: The lowest and highest wavenumber. By default only the largest scales are drawn.
        seed: The same seed gives the same field on every grid that resolves the band, and on any number of ranks.
        of: An expression that is linear in the field, such as curl(a), whose energy is set in place of the field's.

    Raises:
        ProblemError: If the energy is negative, the band is not two ordered wavenumbers, or the seed is not whole.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.set(T, fc.Noise(0.5, band=(3, 7), seed=1))
        >>> round(sim.mean(T**2) / 2, 9)
        0.5
    """

    energy: float
    band: tuple[float, float] | None = None
    seed: int = 0
    of: Expression | None = None

    def __post_init__(self) -> None:
        if real_number(self.energy, "The energy of Noise") < 0:
            raise ProblemError(f"The energy of Noise is {self.energy}. Give a number that is not negative.")
        whole_number(self.seed, "The seed of Noise", 0)
        if self.of is not None:
            object.__setattr__(self, "of", as_expression(self.of, "The argument `of` of Noise"))
        if self.band is not None:
            wavenumber_band(self.band, "Noise")
