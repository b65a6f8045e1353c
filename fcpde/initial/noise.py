"""Seeded random fields in a band of wavenumbers. Vectors are solenoidal."""

from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.padding import mode_numbers
from fcpde.errors import ProblemError
from fcpde.initial.wall_noise import Selection, Walls, random_modes
from fcpde.language.arguments import real_number, whole_number
from fcpde.language.expressions import Expression, as_expression
from fcpde.parallel.layout import Layout
from fcpde.plan.records import COLUMN, ROW
from fcpde.plan.wavevectors import Wavevectors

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
            ends = [real_number(end, "An end of the band") for end in np.atleast_1d(np.array(self.band, dtype=object))]
            if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
                raise ProblemError(f"The band of Noise is {self.band}. Give (lowest, highest) wavenumbers.")


def random_lines(noise: Noise, layout: Layout, walls: Walls, *further_seeds: int) -> np.ndarray:
    """[component, mode, point], not yet scaled. A vector's components follow the Plan's axes."""
    line, modes = layout.line, layout.wavevectors
    horizontal = np.array([mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN)])
    if noise.band is None:
        selection = Selection(0, np.inf, LARGEST_SCALES)
        in_band = abs(horizontal).max(axis=0, initial=0) <= LARGEST_SCALES
    else:
        selection = Selection(float(noise.band[0]) * (1 - BAND_SLACK), float(noise.band[1]) * (1 + BAND_SLACK), None)
        in_band = modes.gamma <= selection.high
    drawn = np.flatnonzero(in_band & ~modes.has_nyquist)
    seeds = [[noise.seed, min(walls.components), *(horizontal[:, mode] % 2**32), *further_seeds] for mode in drawn]
    lines = np.zeros((len(walls.components), len(modes), line.points), dtype=complex)
    if line.walled:
        lines[:, drawn] = random_modes(line, modes.chosen(drawn), walls, selection, seeds)
    else:
        lines[:, drawn] = _random_waves(line, modes.chosen(drawn), len(lines), selection, seeds)
    lines[:, layout.is_real] = lines[:, layout.is_real].real
    return lines


def _random_waves(
    line: Basis, modes: Wavevectors, components: int, selection: Selection, seeds: list[list[int]]
) -> np.ndarray:
    """[component, mode, point] along a periodic line. A vector is the curl of a random potential."""
    step, resolved = 2 * np.pi / line.length, (line.points - 1) // 2
    highest = min(selection.gravest or int(selection.high / step), resolved)
    wavenumbers = step * np.array(sorted(range(-highest, highest + 1), key=abs))
    waves = np.exp(1j * np.outer(wavenumbers, line.coordinates() - line.origin))
    lines = np.zeros((components, len(modes), line.points), dtype=complex)
    for mode, seed in enumerate(seeds):
        amplitudes = np.random.default_rng(seed).standard_normal((len(waves), components, 2)).view(complex)[..., 0]
        size = np.hypot(modes.gamma[mode], wavenumbers)
        amplitudes[(size < selection.low) | (size > selection.high) | (size == 0)] = 0
        if components > 1:
            k = np.column_stack([np.tile(modes.k[:, mode], (len(waves), 1)), wavenumbers])
            amplitudes = 1j * np.cross(k, amplitudes)
        lines[:, mode] = amplitudes.T @ waves
    return lines
