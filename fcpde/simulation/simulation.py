"""The object that users run."""

import contextlib
import math
from typing import Any

import numpy as np
import sympy as sp

from fcpde.errors import BlowUpError, ProblemError
from fcpde.evaluator.resources import usable_cores
from fcpde.evaluator.schemes import SCHEMES
from fcpde.language.domain import real_number, whole_number
from fcpde.language.expressions import as_expression
from fcpde.language.problem import Problem
from fcpde.plan.records import Plan
from fcpde.simulation.initial_data import InitialData
from fcpde.simulation.model import Model
from fcpde.simulation.progress import Progress

MOST_THREADS = 1024


class Simulation:
    """A problem, compiled, with its state. Fields start at zero, and time at 0."""

    def __init__(
        self, problem: Problem, scheme: str = "imex3", dt: float | None = None, threads: int | None = None
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"Simulation needs a Problem, but got a {type(problem).__name__}.")
        if not isinstance(scheme, str) or scheme not in SCHEMES:
            raise ProblemError(f"There is no scheme {scheme!r}. Choose one of {', '.join(SCHEMES)}.")
        if dt is not None and real_number(dt, "dt") <= 0:
            raise ProblemError(f"dt is {dt}. Give a positive step.")
        threads = usable_cores() if threads is None else whole_number(threads, "threads", 1, MOST_THREADS)
        self._model = Model(problem, SCHEMES[scheme], threads)
        self._initial = InitialData(self._model)
        self._dt, self._steps = dt, 0

    @property
    def problem(self) -> Problem:
        return self._model.problem

    @property
    def plan(self) -> Plan:
        """What the compiler made of the problem. Print it to see the substeps."""
        return self._model.plan

    @property
    def time(self) -> float:
        return self._model.time

    def set(self, field: Any, value: Any) -> None:
        """Give a field an expression, a number, an array or `Noise`; or give a parameter a number."""
        if isinstance(field, sp.Symbol) and field in self._model.parameters:
            self._model.set_parameter(field, real_number(value, f"The value of parameter {field}"))
        else:
            self._initial.assign(field, value, add=False)

    def evaluate(self, expression: Any) -> np.ndarray:
        """Values on the grid: axes in the order x, y, z, and a vector's component first."""
        return self._model.evaluate(as_expression(expression, "The expression"))

    def mean(self, expression: Any, over: Any = None) -> Any:
        """The mean over the volume, or over the coordinates in `over`, at the order of the method."""
        axes = self._model.axes if over is None else self._model.axes_of(over)
        values = self._model.mean(as_expression(expression, "The expression"), axes)
        return values if values.ndim else float(values)

    def run(self, until: float | None = None, steps: int | None = None, progress: bool | None = None) -> None:
        """Advance to the time `until`, or by `steps` steps."""
        if (until is None) == (steps is None):
            raise ProblemError("Say how far to run: run(until=...) or run(steps=...).")
        if self._dt is None:
            raise ProblemError("Give the Simulation a step, as in dt=0.01.")
        model, start = self._model, self.time
        if until is None:
            count = whole_number(steps, "steps", 0)
            step, end = self._dt, start + count * self._dt
        else:
            if (end := real_number(until, "until")) < start:
                raise ProblemError(f"until is {until}, but the simulation is already at t = {start}.")
            count = math.ceil((end - start) / self._dt - 1e-9)
            step = (end - start) / max(count, 1)
        self._initial.project_pending()
        model.solvability.check(model.time)
        with contextlib.closing(Progress(progress)) as display:
            for done in range(1, count + 1):
                later = end if done == count else start + done * step
                model.stepper.advance(model.time, step, later)
                model.time, self._steps = later, self._steps + 1
                display.update(done / count, later, self._steps, step)
                if (done % 10 == 0 or done == count) and not np.isfinite(model.stepper.storage.state.sum()):
                    raise BlowUpError(f"The fields stopped being finite by t = {later:g}. Try a smaller dt.")
