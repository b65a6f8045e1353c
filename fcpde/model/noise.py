"""Seeded random fields that meet any homogeneous wall condition. Vectors are solenoidal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.layout import Layout
from fcpde.fcgram.line import Line, mode_numbers
from fcpde.language.domain import real_number, whole_number
from fcpde.language.expressions import as_expression
from fcpde.plan.records import COLUMN, ROW

# Without a band, mode numbers up to this are drawn along every axis.
LARGEST_SCALES = 2


@dataclass(frozen=True)
class Noise:
    """A random value for `Simulation.set` or `Simulation.add`.

    `energy` is half the mean square of the field, or of the linear expression `of`, such as curl(a).
    `band` is the (lowest, highest) wavenumber; by default only the largest scales are drawn.
    A seed gives the same field on every grid that resolves the band, and on any number of ranks.
    """

    energy: float
    band: tuple[float, float] | None = None
    seed: int = 0
    of: Any = None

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


def random_lines(noise: Noise, layout: Layout, stream: int, vector: bool) -> np.ndarray:
    """[component, mode, point], not yet scaled. A vector's components follow the Plan's axes."""
    line, modes = layout.line, layout.wavevectors
    step = (np.pi if line.walled else 2 * np.pi) / line.length
    low, high = (0, np.inf) if noise.band is None else (float(noise.band[0]) - 1e-9, float(noise.band[1]) + 1e-9)
    resolved = (line.points - 1) // 2
    highest = LARGEST_SCALES if noise.band is None else min(int(high / step), resolved)
    numbers = np.array(sorted(range(-highest, highest + 1), key=abs))
    horizontal = np.array([mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN)])
    drawn = (modes.gamma <= high) & ~modes.has_nyquist
    if noise.band is None:
        drawn &= abs(horizontal).max(axis=0, initial=0) <= LARGEST_SCALES

    waves, slopes = _waves(line, step * numbers)
    lines = np.zeros((3 if vector else 1, len(modes), line.points), dtype=complex)
    for mode in np.flatnonzero(drawn):
        generator = np.random.default_rng([noise.seed, stream, *(horizontal[:, mode] % 2**32)])
        amplitudes = generator.standard_normal((len(numbers), len(lines), 2)).view(complex)[..., 0].T
        size = np.hypot(modes.gamma[mode], step * numbers)
        amplitudes *= (low <= size) & (size <= high) & (abs(numbers) <= resolved) & (line.walled | (size > 0))
        values = amplitudes @ waves
        if vector:
            (a, b, c), (da, db, _), (row, column) = values, amplitudes @ slopes, 1j * modes.k[:, mode]
            values = np.array([column * c - db, da - row * c, row * b - column * a])
        lines[:, mode] = values.real if layout.is_real[mode] else values
    return lines


def _waves(line: Line, wavenumbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Waves and their slopes. Between walls they vanish with three derivatives, so that their curl does with two."""
    distance = line.coordinates() - line.origin
    waves = np.exp(1j * np.outer(wavenumbers, distance))
    slopes = 1j * wavenumbers[:, None] * waves
    if not line.walled:
        return waves, slopes
    sine, cosine = np.sin(np.pi * distance / line.length), np.cos(np.pi * distance / line.length)
    return sine**4 * waves, sine**4 * slopes + 4 * np.pi / line.length * sine**3 * cosine * waves
