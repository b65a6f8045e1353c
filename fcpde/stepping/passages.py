"""Find the terms that act while the fields pass through a range, between the stages of a step.

A *path* is the way that the forms at one point of the grid take through a step. Along it, the terms that are no
polynomials of the fields are sampled at the landmarks of their levels. A step has passed over something if such a term
is far rougher along the paths than its values at the stages show. What those do show is left to the estimate of the
error, so a front that is always somewhere in the box does not shorten the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.plan.formula import TIME, Formula, Leaf
from fcpde.plan.plan import Plan
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.landmarks import NODES, ROUND_OFF, departures, sampled_fractions, tabulate
from fcpde.stepping.levels import GENTLE_MOVE, levels_in, levels_of, parts_of
from fcpde.stepping.pulse_search import STRIDES

# So many paths are followed for each level that moves.
PATHS = 24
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

    def leaves(self, paths: np.ndarray, fractions: np.ndarray) -> dict[Leaf, Any]:
        """At fractions[row, node] of the step along paths[row], which are parabolas."""
        start, middle, end = self.forms[:, :, paths, None].swapaxes(0, 1)
        bend = 2 * ((end - middle) - (middle - start))
        forms = start + fractions * (end - start + bend * (fractions - 1))
        return _leaves(self.places[:, paths, None], forms, self.time + self.step * fractions)

    def given_leaves(self) -> dict[Leaf, Any]:
        """[start or middle or end, path]"""
        return _leaves(self.places, self.forms, self.time + self.step * np.array([[0], [0.5], [1]]))


def _leaves(places: np.ndarray, forms: np.ndarray, times: np.ndarray) -> dict[Leaf, Any]:
    leaves: dict[Leaf, Any] = {("coordinate", axis): values for axis, values in enumerate(places)}
    leaves |= {("input", index): values for index, values in enumerate(forms)}
    return leaves | {TIME: times}


def _is_function(part: Formula) -> bool:
    """Whether its outermost operation is no polynomial of the fields."""
    return any(level.kind != "polynomial" and level.formula.has_inputs for level in levels_of(part))


def holds_function(formula: Formula) -> bool:
    """Whether it is no polynomial of the fields."""
    return any(map(_is_function, parts_of([formula])))


def _terms_with_functions(formula: Formula) -> list[Formula]:
    if formula.operation == "add":
        return [term for argument in formula.arguments for term in _terms_with_functions(argument)]
    return [formula] if holds_function(formula) else []


class Passages:
    """Of some formulas that share their inputs, each of which `holds_function`. All ranks call `hidden` together.

    `ranges` are those that the parts of the formulas have had, and must be kept from step to step.
    """

    def __init__(
        self, formulas: Sequence[Formula], plan: Plan, parameters: Parameters, stages: np.ndarray, comm: Communicator
    ) -> None:
        """`stages` are the fractions of a step, in rising order, at which it samples the formulas."""
        terms = [_terms_with_functions(formula) for formula in formulas]
        self._sums = [Formula("add", tuple(own)) for own in terms]
        self._sizes = [Formula("add", tuple(Formula("Abs", (term,)) for term in own)) for own in terms]
        self._parts = list(filter(holds_function, parts_of(self._sums)))
        within = [set(parts_of([each])) for each in self._sums]
        self._is_within = np.array([[part in own for part in self._parts] for own in within])
        self._levels = [level for level in levels_in(self._sums) if level.formula.has_inputs]
        self._watched = [level for level in self._levels if level.kind != "polynomial"]
        self.inputs = sorted({index for each in self._sums for kind, index in each.leaves if kind == "input"})
        self._lengths = np.array([axis.line.size * axis.line.spacing for axis in plan.axes])
        self._parameters = parameters
        self._stages = stages
        self._comm = comm
        self.forget()

    def forget(self) -> None:
        self.ranges = np.zeros(len(self._parts))

    def hidden(self, paths: Paths) -> float | None:
        """The fraction of the step at which its stages have missed something, if they have."""
        with np.errstate(all="ignore"):
            moving = self._moving(paths)
            return None if moving is None else self._judge(moving)

    def _moving(self, paths: Paths) -> Paths | None:
        """A few of the paths along which some level moves more than gently. They are the same on any ranks."""
        leaves = {**self._parameters, **paths.given_leaves()}
        table = tabulate((level.formula for level in self._watched), leaves, paths.forms.shape[1:])
        moves = [level.moves(values) for level, values in zip(self._watched, table, strict=True)]
        if not self._comm.max(any(each.any() for each in moves)):
            return None
        own = [self._foremost(paths, values, is_moving) for values, is_moving in zip(table, moves, strict=True)]
        chosen = []
        for parts in zip(*self._comm.allgather(own), strict=True):
            columns = np.concatenate(parts, axis=1)
            chosen.append(columns[1:, np.argsort(-columns[0])[:PATHS]])
        columns = np.concatenate(chosen, axis=1)
        return Paths(columns[:3], columns[3:].reshape(len(paths.forms), 3, -1), paths.time, paths.step)

    def _foremost(self, paths: Paths, values: np.ndarray, is_moving: np.ndarray) -> np.ndarray:
        """Columns of a priority, the place and the forms. Paths on which the level nears zero come first."""
        moving = np.flatnonzero(is_moving)
        values = values[:, moving]
        nearness = np.fmin(np.ptp(values, axis=0) / abs(values).max(axis=0), 2 * GENTLE_MOVE)
        # Among equals the place decides, in a way that follows no pattern of the fields.
        scatter = (997 * STRIDES / self._lengths) @ paths.places[:, moving] % 1
        priority = nearness + 1e-3 * scatter
        best = np.argsort(-priority)[:PATHS]
        forms = paths.forms[..., moving[best]].reshape(3 * len(paths.forms), len(best))
        return np.concatenate([priority[None, best], paths.places[:, moving[best]], forms])

    def _judge(self, paths: Paths) -> float | None:
        def along(formulas: Sequence[Formula], rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
            return tabulate(formulas, {**self._parameters, **paths.leaves(rows, fractions)}, fractions.shape)

        count = paths.places.shape[1]
        levels = [level.formula for level in self._levels]
        fractions = sampled_fractions(lambda rows, fractions: along(levels, rows, fractions), count)
        fractions = np.concatenate([fractions, np.broadcast_to(self._stages, (count, len(self._stages)))], axis=1)
        table = along([*self._sums, *self._sizes, *self._parts], np.arange(count), fractions)
        sums, sizes, parts = np.split(table, [len(self._sums), 2 * len(self._sums)])
        is_finite = np.isfinite(sums)
        if (is_finite[..., 0] & ~is_finite[..., len(NODES) - 1]).any():
            # The step ends outside the domain of a function, where no further step could begin.
            return 1.0

        is_active = self._active(parts, fractions)
        roughness = _finite(departures(sums, fractions) - ROUND_OFF * sizes).clip(min=0)
        largest = roughness.max(axis=-1)
        # These are [formula, part], summed over the paths along which that part acts.
        missed = largest @ is_active.T * self._is_within
        shown = self._shown(sums[..., -len(self._stages) :]) @ is_active.T
        failures = np.argwhere(missed > HIDDEN_OVER_SHOWN * shown)
        if not len(failures):
            return None
        peaks = fractions[np.arange(count), roughness.argmax(axis=-1)]
        return min(float(np.average(peaks[i], weights=largest[i] * is_active[j])) for i, j in failures)

    def _active(self, parts: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """[part, path]. The far tail of a pulse is rough for its own size, but not for that of the pulse."""
        known = np.where(np.isfinite(parts), parts, np.nan)
        ranges = np.fmax.reduce(known, axis=(1, 2)) - np.fmin.reduce(known, axis=(1, 2))
        self.ranges = np.maximum(self.ranges, _finite(ranges))
        roughness = _finite(departures(parts, fractions) - ROUND_OFF * abs(parts)).max(axis=-1)
        return np.asarray(roughness > AT_REST * self.ranges[:, None], dtype=float)

    def _shown(self, at_stages: np.ndarray) -> np.ndarray:
        """How far the values at the stages are from a straight line. Two stages show only how far they differ."""
        changes = at_stages - at_stages[..., :1]
        if len(self._stages) > 2:
            changes -= changes[..., -1:] * (self._stages / self._stages[-1])
        return np.asarray(_finite(abs(changes)).max(axis=-1))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
