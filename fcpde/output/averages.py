"""Running averages in time."""

from dataclasses import dataclass, replace

import numpy as np

from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import Measurement, Shape
from fcpde.diagnostics.quantities import Quantity, as_quantity, digest_of
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.expressions import ExpressionLike
from fcpde.output.schedules import Every, as_schedule


class TimeAverage(Quantity):
    """For `Simulation.write`: the average of a quantity from some time up to each record.

    The trapezoidal rule joins samples that are taken at each record and on a schedule.

    Args:
        quantity: An expression, or a quantity such as `Mean`.
        since: The time at which the average starts. Earlier records are NaN.
        every: When to take a sample. By default at each step.

    Raises:
        ProblemError: If an argument is of the wrong kind, or if this is given to anything but `write`.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.write("mean.h5", {"T": fc.TimeAverage(fc.Mean(T, over=x), since=0.1)}, fc.Every(time=0.2))
    """

    def __init__(self, quantity: Quantity | ExpressionLike, since: float = 0.0, every: Every | None = None) -> None:
        self.sampled = quantity
        self.quantity = as_quantity(quantity)
        self.since = real_number(since, "since in TimeAverage")
        self.every = Every(steps=1) if every is None else as_schedule(every)

    def bind(self, evaluator: Evaluator) -> Measurement:
        raise ProblemError("A TimeAverage builds up during a run. Pass it to sim.write, inside no other quantity.")


def bind_samples(quantity: Quantity | ExpressionLike, evaluator: Evaluator) -> Measurement:
    """For a writer. Of a `TimeAverage` it measures one sample, and describes the average."""
    if not isinstance(quantity, TimeAverage):
        return as_quantity(quantity).bind(evaluator)

    def averaged(inner: Measurement) -> Measurement:
        return replace(
            inner,
            describe=lambda: f"time average since t = {quantity.since:g} of {inner.describe()}",
            digest=lambda: digest_of("time average", quantity.since, inner.digest()),
            imaginary=inner.imaginary and averaged(inner.imaginary),
        )

    return averaged(quantity.quantity.bind(evaluator))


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
        integral, latest = self.values
        return np.asarray(integral / span) if span else np.asarray(latest)
