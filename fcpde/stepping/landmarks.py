"""Where to sample a formula within a step, so that nothing it does lies between the samples."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.wavevectors import Parameters

# Fractions of a step. They are uneven, so that no period fits between them all.
NODES = np.array([0, 0.043, 0.109, 0.197, 0.293, 0.389, 0.5, 0.587, 0.683, 0.787, 0.881, 0.947, 1])
START_MIDDLE_END = [0, 6, 12]
# A turning point near an end of the step shows only with a sample beyond that end.
SEARCHED = np.array([-0.05, *NODES, 1.05])
# Two closer looks and a parabola place a landmark to about 1e-9 of the step.
CLOSER_LOOKS = 2
CLOSER_NODES = np.linspace(0, 1, 33)
ROUND_OFF = 1e-12
# A step follows a function if that departs from a parabola within it by at most this share of its range.
ROUGHNESS = 0.01
# A step that does not is shortened to at most this share. What lay after its last stage is then amid those of the next.
SHORTER = 0.6
# Looking costs about as much as a small step. Where all is calm, one look serves for up to so many steps.
STEPS_FOR_A_LOOK = 20
# From paths[row] and fractions[row, node] of the step to [level, row, node].
Levels = Callable[[np.ndarray, np.ndarray], np.ndarray]


def leaves_at(parameters: Parameters, times: Any, places: Iterable[Any], forms: Iterable[Any]) -> dict[Leaf, Any]:
    leaves: dict[Leaf, Any] = {**parameters, TIME: times}
    leaves |= {("coordinate", axis): values for axis, values in enumerate(places)}
    return leaves | {("input", index): values for index, values in enumerate(forms)}


def tabulate(
    formulas: Sequence[Formula], parameters: Parameters, times: Any, places: Any = (), forms: Any = ()
) -> np.ndarray:
    """[formula, ...], where the other axes are those that the times and places[axis] broadcast to."""
    leaves = leaves_at(parameters, times, places, forms)
    table = np.empty((len(formulas), *np.broadcast(times, *places).shape))
    known: dict[Hashable, Any] = {}
    for index, formula in enumerate(formulas):
        table[index] = evaluate(formula, leaves, known)
    return table


def departures(values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """From the parabola through the start, the middle and the end. The last axis of both begins with NODES."""
    s = fractions
    start, middle, end = (values[..., node, None] for node in START_MIDDLE_END)
    parabola = start * ((1 - s) * (1 - 2 * s)) + middle * (4 * s * (1 - s)) + end * (s * (2 * s - 1))
    return np.asarray(abs(values - parabola))


def sampled_fractions(levels: Levels, path_count: int) -> np.ndarray:
    """[path, node]: NODES, the landmarks, and the places half way between those, where a window is open.

    A landmark is a zero or a turning point of a level. Paths that have fewer than others repeat the end of the step.
    """
    with np.errstate(all="ignore"):
        paths, found = _landmarks(levels, path_count)
    order = np.lexsort((found, paths))
    paths = paths[order]
    columns = np.arange(len(paths)) - np.searchsorted(paths, paths)
    landmarks = np.ones((path_count, columns.max(initial=-1) + 1))
    landmarks[paths, columns] = found[order]
    between = (landmarks[:, 1:] + landmarks[:, :-1]) / 2
    return np.concatenate([np.broadcast_to(NODES, (path_count, len(NODES))), landmarks, between], axis=1)


def fractions_in_time(levels: Sequence[Formula], parameters: Parameters, start: float, step: float) -> np.ndarray:
    """The `sampled_fractions` for levels that depend on the time alone."""
    return np.asarray(sampled_fractions(lambda _, s: tabulate(levels, parameters, start + step * s), 1)[0])


def _landmarks(levels: Levels, path_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The path and the fraction of each."""
    values = levels(np.arange(path_count), np.broadcast_to(SEARCHED, (path_count, len(SEARCHED))))
    changes = np.diff(values)
    directions = np.sign(changes) * (abs(changes) > ROUND_OFF * abs(values[..., 1:]))
    zeros = np.argwhere(abs(np.diff(np.sign(values[..., 1:-1]))) > 0)
    turns = np.argwhere(directions[..., :-1] * directions[..., 1:] < 0)
    level, paths, gap = np.concatenate([zeros, turns]).T
    if not len(paths):
        return paths, np.zeros(0)
    is_zero = np.arange(len(paths)) < len(zeros)
    low = SEARCHED[gap + is_zero]
    high = SEARCHED[gap + 2]
    rises = np.where(is_zero, 0, directions[level, paths, gap])
    found, reached = _locate(levels, level, paths, low, high, rises)

    # A level that dips through zero between two samples has a zero on each side of its turning point.
    dips = np.flatnonzero(~is_zero & (reached * values[level, paths, gap + 1] < 0))
    if len(dips):
        twice = np.tile(dips, 2)
        low = np.append(low[dips], found[dips])
        high = np.append(found[dips], high[dips])
        found = np.append(found, _locate(levels, level[twice], paths[twice], low, high, np.zeros(len(twice)))[0])
        paths = np.append(paths, paths[twice])
    is_inside = (found > 0) & (found < 1)
    return paths[is_inside], found[is_inside]


def _locate(
    levels: Levels, level: np.ndarray, paths: np.ndarray, low: np.ndarray, high: np.ndarray, rises: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The landmark in each bracket, and the level at it. `rises` is 1 for a peak, -1 for a trough, 0 for a zero."""
    rows = np.arange(len(paths))
    is_zero = rises == 0
    for _ in range(CLOSER_LOOKS):
        fractions = low[:, None] + (high - low)[:, None] * CLOSER_NODES
        values = levels(paths, fractions)[level, rows]
        distance = np.where(is_zero[:, None], abs(values), -rises[:, None] * values)
        nearest = distance.argmin(axis=1).clip(1, len(CLOSER_NODES) - 2)
        low = fractions[rows, nearest - 1]
        high = fractions[rows, nearest + 1]
    before, centre, after = (values[rows, nearest + shift] for shift in (-1, 0, 1))
    slope = (after - before) / 2
    curvature = after - 2 * centre + before
    # Halley's step to a zero, or Newton's to a turning point, in units of half the bracket.
    offset = np.where(is_zero, -centre / (slope - curvature * centre / (2 * slope)), -slope / curvature)
    offset = np.where(np.isfinite(offset), offset.clip(-1, 1), 0)
    return (low + high + offset * (high - low)) / 2, centre + offset * slope / 2
