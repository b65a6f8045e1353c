"""Find the terms that act while the fields pass through a range, and that a step has not followed.

A *path* is the way that the forms at one point of the grid take through a step. Along a few paths, the terms that are
no polynomials of the fields are sampled at the landmarks of their levels. Such a term is

- *hidden* if it takes values that the box did not have, and is far rougher than its values at the stages show;
- *rough* if much of the box meets a swing or a jump of it in this one step. The stages may show that, and yet the error
  be small beside the changes in earlier steps, while a narrow latent heat is all but lost.

A front that is always somewhere in the box is neither, and is left to the estimate of the error.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcpde.core.fields import Fields
from fcpde.plan.formula import Formula
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.landmarks import NODES, ROUGHNESS, ROUND_OFF, departures, sampled_fractions, tabulate
from fcpde.stepping.levels import GENTLE_MOVE, Level, levels_in, levels_of, operations_in
from fcpde.stepping.pulse_search import STRIDES

# So many paths are followed for each level that moves, and as many again that are scattered through the box.
PATHS = 32
# More than this share of the box is more than a front sweeps in a step.
WIDESPREAD = 1 / 3
# A part of a term is at rest if it departs from a parabola by less than this share of the range that it has had.
AT_REST = 1e-3
# The stages of any scheme show at least a quarter of a jump that lies between them.
HIDDEN_OVER_SHOWN = 5.0


@dataclass(frozen=True)
class Paths:
    """`places` is [axis, path], and `forms` is [form, start or middle or end, path]."""

    places: np.ndarray
    forms: np.ndarray
    time: float
    step: float

    def along(self, formulas: Sequence[Formula], parameters: Parameters, rows: np.ndarray, s: np.ndarray) -> np.ndarray:
        """[formula, row, node] at the fractions s[row, node] of the step, on the paths `rows`, which are parabolas."""
        start, middle, end = self.forms[:, :, rows, None].swapaxes(0, 1)
        bend = 2 * ((end - middle) - (middle - start))
        forms = start + s * (end - start + bend * (s - 1))
        return tabulate(formulas, parameters, self.time + self.step * s, self.places[:, rows, None], forms)

    def at_ends_and_middle(self, formulas: Sequence[Formula], parameters: Parameters) -> np.ndarray:
        """[formula, start or middle or end, path]"""
        times = self.time + self.step * np.array([[0], [0.5], [1]])
        return tabulate(formulas, parameters, times, self.places, self.forms)


@dataclass(frozen=True)
class Finding:
    """The fractions of a step at which a term is first `hidden`, and `rough`. They are infinite if none is.

    `next_jump` is the number of such steps, after this one, in which much of the box will meet a jump together.
    `calm` is the number in which the terms will take no values that the box does not have now.
    """

    hidden: float = math.inf
    rough: float = math.inf
    next_jump: float = math.inf
    calm: float = math.inf


def _is_function(part: Formula) -> bool:
    """Whether its outermost operation is no polynomial of the fields."""
    if part.operation == "pow" and part.arguments[1].operation == "number":
        power = part.arguments[1].value
        return power < 0 or power % 1 != 0
    return any(level.formula.has_inputs for level in levels_of(part))


@functools.lru_cache(maxsize=4096)
def holds_function(formula: Formula) -> bool:
    """Whether it is no polynomial of the fields."""
    return formula.has_inputs and (_is_function(formula) or any(map(holds_function, formula.arguments)))


def _terms_with_functions(formula: Formula) -> list[Formula]:
    if formula.operation == "add":
        return [term for argument in formula.arguments for term in _terms_with_functions(argument)]
    return [formula] if holds_function(formula) else []


class Passages:
    """Of some formulas that share their inputs. All ranks call `examine` together.

    `ranges` are those that the parts of the formulas have had, and must be kept from step to step.
    """

    def __init__(self, formulas: Sequence[Formula], fields: Fields, stages: np.ndarray) -> None:
        """`stages` are the fractions of a step, in rising order, at which it samples the formulas."""
        terms = [_terms_with_functions(formula) for formula in formulas if holds_function(formula)]
        self._sums = [Formula("add", tuple(own)) for own in terms]
        self._sizes = [Formula("add", tuple(Formula("Abs", (term,)) for term in own)) for own in terms]
        self._parts = list(filter(holds_function, operations_in(self._sums)))
        within = [set(operations_in([total])) for total in self._sums]
        self._is_within = np.array([[part in own for part in self._parts] for own in within])
        self._levels = [level for level in levels_in(self._sums) if level.formula.has_inputs]
        self._watched = [level for level in self._levels if level.kind != "polynomial"]
        self.jumps = [level.formula for level in self._levels if level.kind == "jump"]
        self.inputs = sorted({index for total in self._sums for kind, index in total.leaves if kind == "input"})
        self._lengths = np.array([axis.line.size * axis.line.spacing for axis in fields.plan.axes])
        self._parameters = fields.parameters
        self._stages = stages
        self._comm = fields.comm
        self.ranges = np.zeros(len(self._parts))

    def examine(self, paths: Paths) -> Finding:
        with np.errstate(all="ignore"):
            table = paths.at_ends_and_middle([level.formula for level in self._watched], self._parameters)
            moves = [level.moves(values) for level, values in zip(self._watched, table, strict=True)]
            calm = self._calm(table)
            if not self._comm.max(any(map(np.any, moves))):
                return Finding(calm=calm)
            return replace(self._judge(self._choose(paths, table, moves)), calm=calm)

    def _calm(self, table: np.ndarray) -> float:
        """The table is [level, start or middle or end, path]."""
        own = [values.max(axis=-1, initial=-np.inf) for values in (table, -table, -abs(table))]
        highest, negated_lowest, negated_nearest = self._comm.max(own)
        return min(map(Level.calm, self._watched, highest, -negated_lowest, -negated_nearest))

    def _choose(self, paths: Paths, table: np.ndarray, moves: list[np.ndarray]) -> Paths:
        """The scattered paths, and then some along which each level moves. Any ranks choose the same."""
        # This order of the places follows no pattern of the fields.
        scatter = (997 * (1 + (STRIDES / self._lengths) @ paths.places)) ** 2
        scatter -= np.floor(scatter)
        priorities = [scatter]
        for values, is_moving in zip(table, moves, strict=True):
            # Paths on which the level passes near zero come first, and `scatter` decides among them.
            nearness = np.fmin(np.ptp(values, axis=0) / abs(values).max(axis=0), 2 * GENTLE_MOVE)
            priorities.append(np.where(is_moving, nearness + 1e-3 * scatter, -1))

        own = []
        for priority in priorities:
            best = _foremost(priority)
            forms = paths.forms[..., best].reshape(3 * len(paths.forms), len(best))
            own.append(np.concatenate([priority[None, best], paths.places[:, best], forms]))
        chosen = []
        for parts in zip(*self._comm.allgather(own), strict=True):
            columns = np.concatenate(parts, axis=1)
            chosen.append(columns[1:, _foremost(columns[0])])
        columns = np.concatenate(chosen, axis=1)
        return Paths(columns[:3], columns[3:].reshape(len(paths.forms), 3, -1), paths.time, paths.step)

    def _judge(self, paths: Paths) -> Finding:
        count = paths.places.shape[1]
        levels = [level.formula for level in self._levels]
        fractions = sampled_fractions(functools.partial(paths.along, levels, self._parameters), count)
        fractions = np.concatenate([fractions, np.broadcast_to(self._stages, (count, len(self._stages)))], axis=1)
        table = paths.along([*self._sums, *self._sizes, *self._parts], self._parameters, np.arange(count), fractions)
        sums, sizes, parts = np.split(table, [len(self._sums), 2 * len(self._sums)])
        is_finite = np.isfinite(sums)
        if (is_finite[..., 0] & ~is_finite[..., len(NODES) - 1]).any():
            # The step ends outside the domain of a function, where no further step could begin.
            return Finding(hidden=1.0)

        # These are [formula, path]: the largest departure, and where it is.
        roughness = _finite(departures(sums, fractions) - ROUND_OFF * sizes).clip(min=0)
        missed = roughness.max(axis=-1)
        peaks = fractions[np.arange(count), roughness.argmax(axis=-1)]
        shown = self._shown(sums[..., -len(self._stages) :])

        # The far tail of a pulse is rough for its own size, but at rest beside the range that the pulse has had.
        ranges = _range(parts)
        self.ranges = np.maximum(self.ranges, ranges)
        activity = _finite(departures(parts, fractions) - ROUND_OFF * abs(parts)).max(axis=-1) / self.ranges[:, None]
        is_new = ranges > 2 * _range(parts[..., :1])
        is_active = (activity > AT_REST) & is_new[:, None]
        is_hidden = missed @ is_active.T > HIDDEN_OVER_SHOWN * shown @ is_active.T

        part_is_rough = activity > ROUGHNESS
        sum_is_rough = missed > ROUGHNESS * np.ptp(sums, axis=-1)
        is_rough = (sum_is_rough[:, None] & part_is_rough)[..., :PATHS].mean(axis=-1) > WIDESPREAD

        def earliest(fails: np.ndarray, counts: np.ndarray) -> float:
            """Of fails[formula, part], each at the mean of its peaks on the paths that counts[part, path] marks."""
            failures = np.argwhere(fails & self._is_within)
            means = [np.average(peaks[i], weights=missed[i] * counts[j]) for i, j in failures]
            return float(min(means, default=math.inf))

        return Finding(earliest(is_hidden, is_active), earliest(is_rough, part_is_rough), self._next_jump(paths))

    def _next_jump(self, paths: Paths) -> float:
        """Each level of a jump is followed along its tangent at the end of the scattered paths."""
        if not self.jumps:
            return math.inf
        start, middle, end = paths.at_ends_and_middle(self.jumps, self._parameters)[..., :PATHS].swapaxes(0, 1)
        distances = -end / (3 * (end - middle) - (middle - start))
        distances = np.where(distances >= 0, distances, np.inf)
        nearest = distances.min(axis=1)
        is_together = (distances <= 2 * nearest[:, None]).mean(axis=1) > WIDESPREAD
        return float(nearest.min(where=is_together, initial=np.inf))

    def _shown(self, at_stages: np.ndarray) -> np.ndarray:
        """How far the values at the stages are from a straight line. Two stages show only how far they differ."""
        changes = at_stages - at_stages[..., :1]
        if len(self._stages) > 2:
            changes -= changes[..., -1:] * (self._stages / self._stages[-1])
        return np.asarray(_finite(abs(changes)).max(axis=-1))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _foremost(priorities: np.ndarray) -> np.ndarray:
    """The indices of the highest few that are not negative, from the highest down."""
    best = np.flatnonzero(priorities >= 0)
    if len(best) > PATHS:
        best = best[np.argpartition(-priorities[best], PATHS)[:PATHS]]
    return best[np.argsort(-priorities[best])]


def _range(values: np.ndarray) -> np.ndarray:
    """Of the finite ones, for each entry of the first axis."""
    is_finite = np.isfinite(values)
    highest = values.max(axis=(1, 2), where=is_finite, initial=-np.inf)
    return _finite(highest - values.min(axis=(1, 2), where=is_finite, initial=np.inf))
