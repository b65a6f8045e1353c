"""Random sums of the decay modes of a box with corners, as spectra."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.core.solver import Solution, Solver
from fcpde.discretisations.tensor.axis_modes import V0, V1, axis_modes
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.local_conditions import MULTIPLIER
from fcpde.discretisations.tensor.scalar import ScalarSolver
from fcpde.discretisations.tensor.solenoidal import SolenoidalSolver
from fcpde.discretisations.tensor.space import AxisSpace, TensorSpace, applied, component_space, project_matrix
from fcpde.language.noise import BAND_SLACK, LARGEST_SCALES, Noise
from fcpde.parallel.slabs import along

# The modes' own wavenumbers are a little off, so an edge of the band is widened by this share.
WALLED_SLACK = 1e-4


def tensor_noise(
    noise: Noise, fields: TensorFields, solvers: Sequence[Solver[Any]], components: Sequence[int], seeds: Sequence[int]
) -> list[np.ndarray]:
    """Of one component, or of a vector's along the Plan's axes.

    A vector is solenoidal if it has that constraint, or no wall conditions. Otherwise each component is a scalar.
    """
    owners = {c: solver for solver in solvers for c in solver.solve.components}
    directions = [index for index, axis in enumerate(fields.plan.axes) if axis.present]
    spectra: dict[int, np.ndarray] = {}
    if len(components) == 3:
        own = [components[axis] for axis in directions]
        owner = owners[components[0]]
        if isinstance(owner, SolenoidalSolver) or not any(owners[c].solve.conditions for c in own):
            spectra |= zip(own, _solenoidal(noise, fields, owner, own, directions, seeds), strict=True)
    for component in components:
        if component in spectra:
            continue
        solver = owners[component]
        if isinstance(solver, SolenoidalSolver):
            parts = _solenoidal(noise, fields, solver, solver.solve.components, directions, seeds)
            spectra[component] = parts[solver.solve.components.index(component)]
        else:
            spectra[component] = _scalar(noise, fields, solver, [component, *seeds])
    return [spectra[component] for component in components]


def _ordered(k: np.ndarray, exist: np.ndarray, noise: Noise, space: AxisSpace) -> np.ndarray:
    """Which of some functions may be drawn, from the gravest on. A cosine comes before its sine."""
    line = space.modes.line
    order = np.flatnonzero(exist)[np.argsort(k[exist], kind="stable")]
    # Half of the grid's wavenumbers count as resolved between walls.
    if line.walled:
        highest = np.pi / 2 / np.diff(line.coordinates()).max()
        gravest = np.pi / line.length
    else:
        highest = np.pi / line.spacing * (1 - BAND_SLACK)
        gravest = 2 * np.pi / line.length
    if noise.band is None:
        highest = min(highest, (LARGEST_SCALES + 0.25) * gravest)
    else:
        highest = min(highest, float(noise.band[1]) * (1 + WALLED_SLACK))
    return np.asarray(order[(k[order] <= highest) | (line.points == 1)])


def _signs(functions: np.ndarray, space: AxisSpace) -> np.ndarray:
    """LAPACK leaves the signs open. With these, each function starts upward from the lower wall."""
    line = space.modes.line
    if not line.walled:
        return np.ones(len(functions))
    rule = line.mean_rule
    probe = np.exp(-20 * (rule.coordinates - line.origin) / line.length) @ project_matrix(space, 0, rule)
    return np.where(functions @ (probe * space.modes.is_series[space.space]) < 0, -1.0, 1.0)


def _amplitudes(
    noise: Noise, k: Sequence[np.ndarray], count: int, seeds: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """[count, mode along each axis], which do not depend on how many modes there are, and the modes' wavenumbers."""
    size = np.sqrt(sum(map(np.square, np.ix_(*k))))
    amplitudes = np.zeros((count, *size.shape))
    for row, column in itertools.product(*map(range, size.shape[:2])):
        generator = np.random.default_rng([noise.seed, row, column, *seeds])
        amplitudes[:, row, column] = generator.standard_normal((size.shape[2], count)).T
    low, high = map(float, (0, np.inf) if noise.band is None else noise.band)
    return amplitudes * ((size > 0) & (size >= low * (1 - WALLED_SLACK)) & (size <= high * (1 + WALLED_SLACK))), size


def _spectrum(amplitudes: np.ndarray, functions: Sequence[np.ndarray], fields: TensorFields) -> np.ndarray:
    if not amplitudes.size:
        return np.zeros(fields.shape)
    return applied(along, amplitudes, [functions[0][:, fields.slabs.own], *functions[1:]]) + np.zeros(fields.shape)


def _scalar(noise: Noise, fields: TensorFields, solver: Solver[Any], seeds: Sequence[int]) -> np.ndarray:
    functions = []
    k = []
    for axis, space in enumerate(fields.scalar_space):
        every = np.eye(space.modes.size)
        own = space.modes.k
        exist = space.modes.is_series[V0]
        if isinstance(solver, ScalarSolver) and (modes := solver.modes[axis]).vectors is not None:
            every = modes.vectors
            own = np.sqrt(abs(modes.squares))
            exist = modes.exist
        chosen = _ordered(own, exist & (fields.kept[axis] > 0), noise, space)
        functions.append(every[chosen] * _signs(every[chosen], space)[:, None])
        k.append(own[chosen])
    spectrum = _spectrum(_amplitudes(noise, k, 1, seeds)[0][0], functions, fields)
    if isinstance(solver, ScalarSolver) and solver.solve.evolved:
        # A stage of no length fills in the slopes on the walls.
        (spectrum,) = solver.without_data(0.0, spectrum[None])
    return spectrum


def _solenoidal(
    noise: Noise,
    fields: TensorFields,
    solver: Solver[Any],
    components: Sequence[int],
    directions: Sequence[int],
    seeds: Sequence[int],
) -> Solution:
    multiplier: TensorSpace = tuple(AxisSpace(axis_modes(line, (line.walled,) * 2), V1) for line in fields.layout.lines)
    if isinstance(solver, SolenoidalSolver):
        multiplier = solver.spaces[MULTIPLIER]
    functions = []
    k = []
    for axis, (modes, _) in enumerate(multiplier):
        every = np.eye(modes.size)
        exist = np.array([modes.is_free, modes.is_series[V1]])
        chosen = _ordered(modes.k, exist.any(axis=0) & (fields.kept[axis] > 0), noise, multiplier[axis])
        signs = np.where(modes.is_free, *(_signs(every, AxisSpace(modes, space)) for space in (V0, V1)))
        series = np.array([(every * signs * own)[chosen] for own in exist])
        if modes.line.walled:
            series = series @ modes.completions
        functions.append(series)
        k.append(modes.k[chosen])
    amplitudes, size = _amplitudes(noise, k, len(directions), [min(components), *seeds])
    units = np.array([np.ix_(*k)[axis] / np.where(size > 0, size, 1) for axis in directions])
    amplitudes -= units * (units * amplitudes).sum(axis=0)
    spectra = []
    for component, direction, part in zip(components, directions, amplitudes, strict=True):
        space = component_space(multiplier, direction)
        spectrum = _spectrum(part, [series[own.space] for series, own in zip(functions, space, strict=True)], fields)
        spectra.append(fields.transfer(spectrum, space, fields.spaces[component]))
    if isinstance(solver, SolenoidalSolver) and amplitudes.any():
        return solver.smoothed(np.array(spectra), float(size[amplitudes.any(axis=0)].max()))
    return spectra
