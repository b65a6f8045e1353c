"""How long a step along a branch may be, if it is not to pass over a window of stability or of instability."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from fcpde.errors import ProblemError
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.point import Point

# The first step only shows the rates' trends. Each later one is at most this many times the one before.
TRIAL_STEP = 2e-3
GROWTH = 3
# A step passes the place where a rate should be neutral by this fraction of the step before, and this much more.
OVERSHOOT = 0.02
LEAST_OVERSHOOT = 1e-6
# A real rate belongs to a fold if the distances to the fold and to its zero are within this factor of each other.
WITH_FOLD = 3
# The linearised equations are sampled at this many places in a step. Smaller changes than this fraction are round-off.
SAMPLES = 24
FLAT = 1e-9
# An extremum within this fraction of a step from its start has been visited.
VISITED = 1e-3


def step_for_trends(places: Sequence[float], rates: Sequence[Sequence[complex]], slopes: Sequence[float]) -> float:
    """To just past the next change of stability that the last points foretell.

    `places` are their distances along the branch, `rates` their leading rates, and `slopes` those of the parameter.
    """
    if len(places) < 2:
        return TRIAL_STEP
    count = min(map(len, rates))
    latest = np.array(rates[-1][:count], dtype=complex)
    histories = np.array([own[:count] for own in rates], dtype=complex).real.T
    distances = np.array([_distance_to_zero(places, growth.tolist()) for growth in histories])

    # A fold is found by the turn of the branch, so its own mode need not slow the steps.
    to_fold = _distance_to_zero(places, slopes)
    is_with_fold = (latest.imag == 0) & (to_fold / WITH_FOLD < distances) & (distances < WITH_FOLD * to_fold)
    if is_with_fold.any():
        distances[np.where(is_with_fold, abs(distances - to_fold), np.inf).argmin()] = np.inf

    grows = latest.real > 0
    distance = distances[grows].max() if grows.any() else distances.min(initial=np.inf)
    last_step = places[-1] - places[-2]
    return float(min(distance + OVERSHOOT * last_step + LEAST_OVERSHOOT, GROWTH * last_step))


def _distance_to_zero(places: Sequence[float], values: Sequence[float]) -> float:
    """Past the last place, on the line through the last two values or the parabola through the last three."""
    last_step = places[-1] - places[-2]
    fractions = (np.array(places) - places[-1]) / last_step
    polynomials = [np.linalg.solve(np.vander(fractions[-n:]), values[-n:]) for n in (2, 3) if n <= len(places)]
    zeros = np.concatenate([np.roots(polynomial) for polynomial in polynomials])
    return float(zeros.real[(zeros.imag == 0) & (zeros.real > 0)].min(initial=np.inf) * last_step)


def step_to_extremum(equations: SteadyEquations, point: Point, tangent: Point, step: float) -> float:
    """To the first place within a step where some field's action on another, or on itself, is largest or least.

    A mode can rise there and fall again, although no trend at the start shows it.
    """
    stage = equations.stage
    probes = [stage.probe(index) * equations.scales for index in range(len(stage.solves))]
    weights = sum(probes) / equations.scales**2

    def actions(distance: float) -> np.ndarray:
        there = point.plus(distance, tangent)
        try:
            equations.set_parameter(there.value)
            stage.expand(there.v)
            images = [stage.change(probe) for probe in probes]
        except ProblemError:
            return np.full(len(probes) ** 2, np.nan)
        return equations.comm.sum([np.bincount(stage.groups, weights * image) for image in images]).ravel()

    distances = np.arange(-1, SAMPLES + 2) * step / SAMPLES
    table = np.array([actions(distance) for distance in distances])
    changes = np.diff(table, axis=0)
    is_clear = np.maximum(abs(changes[:-1]), abs(changes[1:])) > FLAT * (1 + abs(table[1:-1]))
    for sample, column in np.argwhere((changes[:-1] * changes[1:] < 0) & is_clear):
        sign = np.sign(changes[sample + 1, column])
        found = scipy.optimize.minimize_scalar(
            lambda distance, sign=sign, column=column: sign * actions(distance)[column],
            bounds=(distances[sample], distances[sample + 2]),
            options={"xatol": VISITED * step / 100},
        )
        # A wall condition that feeds a field can make the stage singular. That pole is no feature of the equations.
        is_smooth = abs(sign * actions(found.x + VISITED * step)[column] - found.fun) < abs(found.fun) / 2 + 1
        if is_smooth and found.x > VISITED * step:
            return min(step, float(found.x))
    return step
