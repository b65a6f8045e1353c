"""Random fields in a box with at most one walled axis."""

from collections.abc import Sequence

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.padding import mode_numbers
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.wall_noise import Selection, Walls, random_modes
from fcpde.language.noise import BAND_SLACK, LARGEST_SCALES, Noise
from fcpde.plan.records import COLUMN, ROW
from fcpde.plan.wavevectors import Wavevectors


def line_noise(
    noise: Noise, fields: LineFields, components: Sequence[int], further_seeds: Sequence[int]
) -> list[np.ndarray]:
    plan = fields.plan
    conditions = [c for solve in plan.solves if set(solve.components) & set(components) for c in solve.conditions]
    walls = Walls(components, conditions, fields.parameters)
    layout = fields.layout
    line = layout.line
    modes = layout.wavevectors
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
    return [line.transform(part, plan.space_of(c)) for part, c in zip(lines, components, strict=True)]


def _random_waves(
    line: Basis, modes: Wavevectors, components: int, selection: Selection, seeds: list[list[int]]
) -> np.ndarray:
    """[component, mode, point] along a periodic line. A vector is the curl of a random potential."""
    step = 2 * np.pi / line.length
    resolved = (line.points - 1) // 2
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
