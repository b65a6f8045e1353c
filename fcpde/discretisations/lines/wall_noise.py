"""Random sums of the modes of `decay_modes.py`, for a field with its wall conditions. The symbols are theirs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.line import SIDES
from fcpde.discretisations.lines.decay_modes import MULTIPLIER, ORDERS, find_modes
from fcpde.plan.records import LINE, Condition
from fcpde.plan.wavevectors import Parameters, Wavevectors

# Of conditions scaled to order 1, a smaller singular value is round-off.
RANK_TOLERANCE = 1e-10
# For U, V and W: the value is 0, and for W the multiplier too.
DEFAULT_ROWS = [np.eye(ORDERS + 1)[rows] for rows in ([0], [0], [0, MULTIPLIER])]


@dataclass(frozen=True)
class Walls:
    """The homogeneous part of the `conditions` on `components`: one, or a vector's along the Plan's axes."""

    components: Sequence[int]
    conditions: Sequence[Condition]
    parameters: Parameters


@dataclass(frozen=True)
class Selection:
    """The modes with a wavenumber from `low` to `high`, and of those only the `gravest` of each horizontal mode."""

    low: float
    high: float
    gravest: int | None


def random_modes(
    line: Basis, modes: Wavevectors, walls: Walls, selection: Selection, seeds: Sequence[Sequence[int]]
) -> np.ndarray:
    """[component, mode, point], with the same mean energy in each selected mode."""
    length = line.length
    x = (line.coordinates() - line.origin) / line.length - 0.5
    gamma = modes.gamma * length
    vector = len(walls.components) > 1
    unit = modes.k / np.where(gamma > 0, modes.gamma, 1)
    unit[0, gamma == 0] = 1
    # Each horizontal mode's directions U, V and W along the Plan's axes.
    frames = np.zeros((len(modes), 3, 3))
    frames[:, 0, :2] = unit.T
    frames[:, 1, :2] = np.stack([-unit[1], unit[0]], axis=-1)
    frames[:, 2, 2] = 1
    frames = frames if vector else np.ones((len(modes), 1, 1))

    weights = [_weights(line, modes, walls, side, frames) for side in SIDES]
    families = [list(_families([wall[mode] for wall in weights], gamma[mode])) for mode in range(len(modes))]
    # Mode number j has m below (j + 2) pi. Half of the grid's wavenumbers count as resolved.
    resolved = np.pi * (int(0.5 / np.diff(x).max() + 1e-6) + 0.01)
    wanted = selection.high * length if selection.gravest is None else (selection.gravest + 2) * np.pi
    highest = min(resolved, wanted)
    lines = np.zeros((len(walls.components), len(modes), line.points), dtype=complex)
    for per_wall in 1, 2:
        members = [
            (mode, family) for mode, own in enumerate(families) for family in own if family.rows.shape[1] == per_wall
        ]
        if not members:
            continue
        # Horizontal modes with the same gamma and conditions share their roots.
        keys = np.array([[gamma[mode], *family.rows.ravel()] for mode, family in members])
        distinct, problems = np.unique(keys, axis=0, return_inverse=True)
        found = find_modes(distinct[:, 0], distinct[:, 1:].reshape(len(distinct), 2, per_wall, -1), highest)
        size = np.hypot(found.gamma, found.m)
        selected = (selection.low * length <= size) & (size <= selection.high * length) & (found.m <= resolved)
        if selection.gravest is not None:
            selected &= found.rank < selection.gravest
        for (mode, family), problem in zip(members, problems, strict=True):
            chosen = np.arange(*np.searchsorted(found.problem, [problem, problem + 1]))
            generator = np.random.default_rng([*seeds[mode], family.direction])
            amplitudes = generator.standard_normal((len(chosen), 2)).view(complex)[selected[chosen], 0]
            chosen = chosen[selected[chosen]]
            if per_wall == 2:
                amplitudes *= gamma[mode] / size[chosen]
            profile, slope = (amplitudes @ found.values(chosen, x, order) for order in (0, 1))
            if family.tapered:
                # cos(pi x)**6 vanishes on the walls with five derivatives.
                cosine = np.cos(np.pi * x)
                sine = np.sin(np.pi * x)
                slope = cosine**6 * slope - 6 * np.pi * cosine**5 * sine * profile
                profile = cosine**6 * profile
            lines[:, mode] += np.outer(frames[mode, family.direction], profile)
            if per_wall == 2:
                lines[:, mode] += np.outer(frames[mode, 0], 1j * slope / gamma[mode])
    return lines


@dataclass(frozen=True)
class _Family:
    """The modes of one direction, with the conditions rows[side, condition, weight].

    Conditions that couple the directions, or are not real, have no modes of this form. They are met by a taper.
    """

    direction: int
    rows: np.ndarray
    tapered: bool


def _weights(line: Basis, modes: Wavevectors, walls: Walls, side: int, frames: np.ndarray) -> np.ndarray:
    """[mode, condition, direction, weight], each condition scaled to order 1."""
    conditions = [condition for condition in walls.conditions if condition.side == side]
    weights = np.zeros((len(modes), len(conditions), frames.shape[1], ORDERS + 1), dtype=complex)
    for index, condition in enumerate(conditions):
        if not condition.terms and len(walls.components) > 1:
            weights[:, index, -1, MULTIPLIER] = 1
        for term in condition.terms:
            if term.source in walls.components:
                order = term.orders[LINE]
                position = walls.components.index(term.source)
                symbol = modes.symbol(term, walls.parameters) / line.length**order
                weights[:, index, :, order] += symbol[:, None] * frames[:, :, position]
    sizes = abs(weights).max(axis=(2, 3), keepdims=True, initial=0)
    return np.asarray(weights / np.where(sizes > 0, sizes, 1))


def _families(walls: list[np.ndarray], gamma: float) -> Iterator[_Family]:
    """From one horizontal mode's weights[condition, direction, weight] on each wall."""
    if walls[0].shape[1] == 1:
        parts = {0: [wall[:, 0] for wall in walls]}
    elif gamma == 0:
        parts = {direction: [wall[:, direction] for wall in walls] for direction in (0, 1)}
    else:
        # U = i W' / gamma turns a weight on a derivative of U into one on the next derivative of W.
        on_normal = [wall[:, 2] + 1j * np.roll(wall[:, 0], 1, axis=-1) / gamma for wall in walls]
        parts = {1: [wall[:, 1] for wall in walls], 2: on_normal}
    # A wall with too few conditions, as for a field that does not diffuse, gets these, the last one first.
    defaults = {direction: DEFAULT_ROWS[direction] for direction in parts}
    spaces = {direction: [_real_span(rows) for rows in by_wall] for direction, by_wall in parts.items()}
    tapered = any(len(rows) > len(defaults[direction]) for direction in parts for rows in spaces[direction])
    for direction, default in defaults.items():
        completed = [_completed(rows[:0] if tapered else rows, default) for rows in spaces[direction]]
        yield _Family(direction, np.array(completed), tapered)


def _real_span(rows: np.ndarray) -> list[np.ndarray]:
    """Orthonormal real rows that span the real and the imaginary parts, by Gram and Schmidt."""
    span: list[np.ndarray] = []
    for row in rows:
        size = abs(row).max()
        if size > RANK_TOLERANCE:
            for part in row.real, row.imag:
                span = _extended(span, part / size)
    return span


def _extended(span: list[np.ndarray], row: np.ndarray) -> list[np.ndarray]:
    for known in 2 * span:
        row = row - (row @ known) * known
    size = np.sqrt(row @ row)
    return [*span, row / size] if size > RANK_TOLERANCE else span


def _completed(span: list[np.ndarray], defaults: np.ndarray) -> list[np.ndarray]:
    for row in defaults[::-1]:
        if len(span) < len(defaults):
            span = _extended(span, row)
    return span
