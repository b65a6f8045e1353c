"""The one real shape in which a branch leaves a bifurcation, from a mode that is neutral there.

Along a periodic axis on which the state is uniform and may shift, each shift of a mode is a mode, and waves in several
directions may share a rate. Most sums of those start no branch, but a single wave does, by its symmetry. So the
strongest wave is kept, with a crest at the origin.
"""

import numpy as np

from fcpde.core.krylov import norm
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.gridded import Gridded

# A part of a mode below this fraction of the largest is the error of its search, which has the tolerance 1e-9.
ABSENT = 1e-6
# Values within this fraction of the largest are its mirror images, of which the first is taken.
TIED = 1e-3


def critical_shape(equations: SteadyEquations, mode: np.ndarray) -> np.ndarray:
    """Of scaled length 1. Its first component that is not 0 has a positive extreme. `equations` are about the state."""
    stage = equations.stage
    scaled = mode / equations.scales
    scaled = max(scaled.real, scaled.imag, key=lambda part: norm(part, equations.comm))
    stage.write(scaled)
    gridded = Gridded.of(stage.fields, stage.components)
    axes = tuple(1 + axis for axis in equations.invariant if axis not in equations.shifts)
    values = _one_wave(np.array(list(gridded.values.values())), axes)
    Gridded(gridded.axes, dict(zip(gridded.values, values, strict=True))).put(stage.fields)
    scaled = stage.read()
    return scaled / norm(scaled, equations.comm) * equations.scales


def _one_wave(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """values[component, row, column, line], with only their strongest wave along some axes."""
    spectra = np.fft.fftn(values, axes=axes)
    powers = (abs(spectra) ** 2).sum(axis=tuple(set(range(values.ndim)) - set(axes)), keepdims=True)
    wave = spectra * (np.arange(powers.size) == _first_largest(powers)).reshape(powers.shape)
    sizes = abs(wave).max(axis=(1, 2, 3))
    is_present = sizes > ABSENT * sizes.max()
    # The error would otherwise become the scale of a field that is 0.
    wave[~is_present] = 0
    leading = wave[is_present.argmax()]
    return np.fft.ifftn(wave / leading.flat[_first_largest(abs(leading))], axes=axes).real


def _first_largest(sizes: np.ndarray) -> int:
    return int((sizes >= (1 - TIED) * sizes.max()).argmax())
