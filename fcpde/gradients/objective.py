"""The quantity that is differentiated: a weighted sum of samples, which are taken at the ends of steps."""

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from fcpde.clock import Clock
from fcpde.diagnostics.measurement import Measurement
from fcpde.diagnostics.quantities import Mean, Quantity, as_quantity
from fcpde.errors import ProblemError
from fcpde.gradients.smoothness import check_formulas_smooth
from fcpde.language.expressions import as_expression, is_vector
from fcpde.language.means import MeanOf
from fcpde.language.symbols import COORDINATES
from fcpde.output.averages import TimeAverage
from fcpde.output.schedules import is_due, next_time
from fcpde.simulation.parts import Parts


class Objective:
    """It has one of `quantities` for each of its terms. Objectives with the same `digests` take the same samples."""

    def __init__(self, quantity: object, parts: Parts, parameters: Sequence[sp.Symbol], end: float) -> None:
        terms = quantity if isinstance(quantity, list | tuple) else [quantity]
        if not terms:
            raise ProblemError("The list of quantities is empty.")
        self.end = end
        self._averages = {index: term for index, term in enumerate(terms) if isinstance(term, TimeAverage)}
        for average in self._averages.values():
            _check_average(average, end)
        samples = [term.sampled if isinstance(term, TimeAverage) else term for term in terms]
        self.quantities = [_as_number(sample, parts) for sample in samples]
        measurements = [_bound(sample, parts) for sample in self.quantities]
        self.digests = tuple(measurement.digest() for measurement in measurements)
        queries = [query for own in measurements for query in parts.evaluator.all_queries(own.expression)]
        formulas = [product for query in queries for product in query.sweep.products]
        check_formulas_smooth(formulas, "The quantity", parts, parameters)

    def next_stop(self, clock: Clock) -> float:
        """The next time at which a step must end."""
        starts = [average.since for average in self._averages.values() if not clock.has_reached(average.since)]
        return min(
            [*starts, *(next_time(average.every, clock) for average in self._averages.values())], default=math.inf
        )

    def weights(self, clocks: Sequence[Clock]) -> np.ndarray:
        """[clock, quantity], for the start of a run and the end of each of its steps."""
        weights = np.zeros((len(clocks), len(self.quantities)))
        weights[-1] = 1
        for index, average in self._averages.items():
            weights[:, index] = _trapezoids(average, clocks)
        return weights


def _trapezoids(average: TimeAverage, clocks: Sequence[Clock]) -> np.ndarray:
    last = len(clocks) - 1
    first = next(index for index, clock in enumerate(clocks) if clock.has_reached(average.since))
    sampled = sorted({first, last, *(index for index in range(first, last) if is_due(average.every, clocks[index]))})
    intervals = np.diff([clocks[index].time for index in sampled])
    weights = np.zeros(len(clocks))
    weights[sampled] = np.convolve(intervals, [0.5, 0.5]) / intervals.sum() if len(intervals) else 1
    return weights


def _check_average(average: TimeAverage, end: float) -> None:
    if average.every.seconds is not None:
        raise ProblemError(
            "A TimeAverage that samples by wall time has no derivative. Use Every(steps=) or Every(time=)."
        )
    if average.since > end:
        raise ProblemError(f"The TimeAverage starts only at t = {average.since:g}. Give a later `until`.")


def _as_number(given: object, parts: Parts) -> Quantity:
    """An expression of means is the same everywhere, and so is its own mean."""
    if isinstance(given, Quantity):
        return given
    expression = as_expression(given, "The quantity")
    whole_means = [mean for mean in expression.atoms(MeanOf) if set(parts.evaluator.domain.axes) <= set(mean.over)]
    outside = expression.xreplace({mean: sp.Dummy() for mean in whole_means})
    return as_quantity(expression) if is_vector(expression) or outside.has(*COORDINATES) else Mean(expression)


def _bound(quantity: Quantity, parts: Parts) -> Measurement:
    measurement = quantity.bind(parts.evaluator)
    if measurement.shape.dimensions:
        raise ProblemError(
            f"gradient needs one number, but {measurement.describe()} varies along "
            f"{', '.join(measurement.shape.dimensions)}. Take a component, its Mean, or its value At a point."
        )
    if measurement.imaginary is not None:
        raise ProblemError("gradient needs a real number, and the quantity is complex. Take its re, im or Abs.")
    return measurement
