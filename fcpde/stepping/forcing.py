"""Sample the forcing and the wall data within a step, at the times and places where they do most."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fcpde.plan.formula import TIME, Formula
from fcpde.plan.formula_derivatives import PIECEWISE_CONSTANT
from fcpde.plan.plan import Plan
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.landmarks import NODES, ROUND_OFF, departures, fractions_in_time, tabulate
from fcpde.stepping.levels import levels_in, levels_of, operations_in, quotient
from fcpde.stepping.pulse_search import STRIDES, PulseSearch, travels

# Signals are sampled at so many places that are spread through the box, and wherever a search has found a pulse.
SPREAD_PLACES = 64


def _is_uniform(formula: Formula) -> bool:
    """Whether it depends on the time, and on nothing else that varies."""
    return TIME in formula.leaves and not formula.axes and not formula.has_inputs


def _terms(formula: Formula, seen: set[Formula]) -> Iterator[Formula]:
    """Those that depend on time and not on the fields, without their steady factors."""
    if formula in seen or TIME not in formula.leaves or not formula.arguments:
        return
    seen.add(formula)
    varying = [argument for argument in formula.arguments if TIME in argument.leaves]
    is_scaled = formula.operation == "mul" and len(varying) == 1
    if formula.has_inputs or formula.operation == "add" or is_scaled:
        for argument in varying:
            yield from _terms(argument, seen)
    elif formula.operation == "mul":
        yield Formula("mul", tuple(varying))
    else:
        yield formula


def _signals(terms: Sequence[Formula], seen: set[Formula]) -> Iterator[Formula]:
    """A jump that travels reaches each point at another time, and no step can avoid them all. Its parts stand in."""
    for term in terms:
        if any(level.kind == "jump" and travels(level) for level in levels_in([term])):
            yield from _signals([part for argument in term.arguments for part in _terms(argument, seen)], seen)
        else:
            yield term


def _narrow_groups(terms: Sequence[Formula]) -> list[list[Formula]]:
    """Those that vary in space other than as polynomials of the coordinates and of waves, by the levels that do so."""
    groups: dict[frozenset[str], list[Formula]] = {}
    for term in terms:
        others = (part for part in operations_in([term]) if part.operation not in ("sin", "cos"))
        levels = (level for part in others for level in levels_of(part) if level.kind != "polynomial")
        if key := frozenset(level.formula.digest for level in levels if level.formula.axes):
            groups.setdefault(key, []).append(term)
    return list(groups.values())


def _switch(part: Formula) -> Formula:
    """Mod(a, b) jumps where floor(a / b) does."""
    if part.operation == "Mod":
        return Formula("floor", (quotient(*part.arguments),))
    return part


class Forcing:
    """The known functions of time in a Plan's products and wall data, which are called signals here."""

    def __init__(self, plan: Plan, parameters: Parameters) -> None:
        self._parameters = parameters
        roots = plan.formulas()
        seen: set[Formula] = set()
        terms = [term for root in roots for term in _terms(root, seen)]
        self.signals = list(_signals(terms, seen))
        self.is_steady = not any(TIME in root.leaves for root in roots)
        self._levels = [level for level in levels_in(roots) if _is_uniform(level.formula)]
        jumps = (part for part in operations_in(roots) if part.operation in (*PIECEWISE_CONSTANT, "Mod"))
        self._switches = [_switch(part) for part in jumps if _is_uniform(part)]
        self._searches = [PulseSearch(group, plan, parameters) for group in _narrow_groups(terms)]
        self._last_search: object = None

        count = SPREAD_PLACES if any(signal.axes for signal in self.signals) else 1
        self._spread = np.zeros((3, count))
        for axis, stride in enumerate(STRIDES):
            line = plan.axes[axis].line
            fractions = np.arange(count) * stride % 1
            indices = (fractions * line.points).astype(int)
            self._spread[axis] = line.coordinates()[indices]
        self._places = self._spread
        self._pulse_times = self._edges = np.zeros(0)

    def search(self, start: float, end: float) -> None:
        """Find the pulses that are narrow in space, for the steps between these times."""
        request = start, end, dict(self._parameters)
        if self._searches and request != self._last_search:
            self._last_search = request
            places, times, edges = zip(*(search.find(start, end) for search in self._searches), strict=True)
            self._places = np.concatenate([self._spread, *places], axis=1)
            self._pulse_times = np.unique(np.concatenate(times))
            self._edges = np.unique(np.concatenate(edges))

    def next_edge(self, time: float) -> float:
        """When a jump that travels next enters or leaves the box, as far as the last search has looked."""
        return float(self._edges[self._edges > time].min(initial=math.inf))

    def next_jump(self, time: float, step: float) -> tuple[float, float] | None:
        """The times just before and just after the first jump within the step, if there is one."""
        if not self._switches:
            return None
        low = time
        high = time + step
        bracket = None
        while bracket is None or high - low > 8 * math.ulp(max(abs(high), step * 1e-4)):
            times = low + (high - low) * np.unique(self._fractions(low, high - low))
            times[-1] = high
            values = np.nan_to_num(tabulate(self._switches, self._parameters, times))
            first = int((values != values[:, :1]).any(axis=0).argmax())
            if not first:
                break
            low = float(times[first - 1])
            high = float(times[first])
            bracket = low, high
        return bracket

    def roughness(self, time: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """For each signal, how far it departs from a parabola within the step, and its range there."""
        pulses = (self._pulse_times - time) / step
        fractions = np.append(self._fractions(time, step), pulses[(pulses > 0) & (pulses < 1)])
        values = tabulate(self.signals, self._parameters, time + step * fractions, self._places[..., None])
        with np.errstate(all="ignore"):
            roughness = departures(values, fractions) - ROUND_OFF * abs(values)
            ranges = values.max(axis=-1) - values.min(axis=-1)
        # A place at which a signal is singular says nothing.
        is_finite = np.isfinite(ranges)
        roughness = roughness.max(axis=-1).max(axis=-1, where=is_finite, initial=0)
        return roughness, ranges.max(axis=-1, where=is_finite, initial=0)

    def _fractions(self, time: float, step: float) -> np.ndarray:
        """NODES, then where a pulse may hide between them."""
        formulas = [level.formula for level in self._levels]
        table = tabulate(formulas, self._parameters, time + step * NODES)
        with np.errstate(all="ignore"):
            if not any(level.moves(values) for level, values in zip(self._levels, table, strict=True)):
                return NODES
        return fractions_in_time(formulas, self._parameters, time, step)
