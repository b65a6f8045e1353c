"""Running averages in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fcpde.diagnostics.quantities import Quantity, Shape, as_quantity
from fcpde.errors import ProblemError
from fcpde.language.domain import real_number
from fcpde.model.model import Model
from fcpde.output.schedules import Every, as_schedule


class TimeAverage(Quantity):
    """For writers: the average of a quantity from the time `since` up to each record.

    The trapezoidal rule joins samples taken at each record and on the schedule `every`, by default
    at each step. Before `since` the record is NaN.
    """

    def __init__(self, quantity: Any, since: float = 0.0, every: Every | None = None) -> None:
        self._inner, self._since = as_quantity(quantity), real_number(since, "since in TimeAverage")
        self._every = Every(steps=1) if every is None else as_schedule(every)

    def _shape(self, model: Model) -> Shape:
        raise ProblemError("A TimeAverage builds up during a run. Pass it to sim.write, inside no other quantity.")

    def _measure(self, model: Model) -> np.ndarray:
        return self._inner._measure(model)

    def _describe(self) -> str:
        return f"time average since t = {self._since:g} of {self._inner._describe()}"


@dataclass
class Accumulation:
    """`values` holds the integral so far, and the latest sample. Version 1 of checkpoints has no `digest`."""

    first_time: float
    last_time: float
    values: list[np.ndarray]
    shape: Shape
    digest: str | None

    def add(self, time: float, sample: np.ndarray) -> None:
        integral, previous = self.values
        self.values = [integral + (time - self.last_time) / 2 * (previous + sample), sample]
        self.last_time = time

    def average(self) -> np.ndarray:
        span = self.last_time - self.first_time
        return np.asarray(self.values[0] / span if span else self.values[1])
