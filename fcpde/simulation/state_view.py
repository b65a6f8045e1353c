"""What a `Simulation` and a `Solution` have in common: a state that can be measured, drawn and saved."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, overload

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.diagnostics.quantities import Mean, Quantity, as_quantity
from fcpde.errors import ProblemError
from fcpde.language.expressions import ExpressionLike
from fcpde.language.problem import Problem
from fcpde.output.files import as_path
from fcpde.plan.plan import Plan
from fcpde.simulation import script_guard, workers
from fcpde.simulation.checkpointing import locate
from fcpde.simulation.command_options import CommandOptions
from fcpde.simulation.parts import Parts
from fcpde.simulation.run_loop import RunLoop
from fcpde.simulation.takeover import Takeover

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def operation(method: Callable[blas.Arguments, blas.Result]) -> Callable[blas.Arguments, blas.Result]:
    """For a method that works on the state: BLAS keeps to one thread, and a batch system's signal waits for its end."""
    return script_guard.holding_signals(blas.on_one_thread(method))


class StateView:
    def __init__(self, parts: Parts) -> None:
        self._takeover = Takeover(parts)
        self._command = workers.options_in_force() or CommandOptions()

    @property
    def _loop(self) -> RunLoop:
        return self._takeover.loop

    @property
    def _parts(self) -> Parts:
        return self._loop.parts

    @property
    def problem(self) -> Problem:
        """The problem that was given."""
        return self._parts.compilation.problem

    @property
    def plan(self) -> Plan:
        """What the compiler made of the problem. Print it to see the substeps."""
        return self._parts.plan

    @property
    def time(self) -> float:
        """The simulated time."""
        return self._parts.stepper.clock.time

    @property
    def rank(self) -> int:
        """This process's number among those that share the simulation; 0 without MPI."""
        return self._parts.comm.rank

    @property
    def region(self) -> tuple[slice, ...]:
        """The part of the grid that `evaluate(..., local=True)` returns, along x, y and z."""
        return tuple(self._parts.evaluator.region.values())

    @operation
    def evaluate(self, expression: ExpressionLike | Quantity, *, local: bool = False) -> np.ndarray:
        """The present value of an expression on the grid, or of a quantity.

        Args:
            expression: An expression of the fields, the coordinates and t, or a quantity such as `At`.
            local: Under MPI, whether to return only this rank's `region` of the grid.

        Returns:
            An array with axes in the order x, y, z, and a vector's component first.

        Raises:
            ProblemError: If the expression holds a field or symbol that the problem lacks.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.evaluate(fc.grad(T)).shape
            (3, 8, 39)
        """
        measurement = as_quantity(expression).bind(self._parts.evaluator)
        return measurement.local() if local else measurement.whole(self._parts.comm)

    @overload
    def mean(self, expression: sp.Expr | float, over: None = None) -> float: ...

    @overload
    def mean(self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None) -> np.ndarray: ...

    def mean(
        self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None
    ) -> float | np.ndarray:
        """The present mean of an expression, at the order of the method.

        Args:
            expression: An expression of the fields, the coordinates and t.
            over: A coordinate or several, such as (x, y), which leaves a profile along z. By default all.

        Returns:
            A number for the mean of a scalar over the volume, and otherwise an array.

        Raises:
            ProblemError: As `evaluate` does, or if the domain lacks a coordinate in `over`.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> round(sim.mean(z**3), 9)
            0.25
        """
        values = self.evaluate(Mean(expression, over))
        return values if values.ndim else values.item()

    @operation
    def plot(
        self,
        quantities: ExpressionLike | Quantity | Mapping[str, ExpressionLike | Quantity] | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw the present state: curves along one coordinate, and colours on two.

        Boxes are to scale, from 4 times as tall as wide to 10 times as wide as tall. A field that takes both signs is
        red and blue, with white at zero. A field in three dimensions is drawn on one plane, which its title names; use
        `At` to choose another. A component below 1e-10 of its vector's largest, or a scalar that is exactly zero, is
        left out, and named under the picture. A quantity that is a number goes into the heading.

        Args:
            quantities: An expression, a quantity such as `At`, `Mean` or `Spectrum`, or a dictionary from titles to
                those. By default the problem's fields.
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture. Under MPI all ranks call this, and the first writes. A resumed script that
                is passing over this call keeps the earlier picture.

        Returns:
            The matplotlib figure. Its `axes` are the panels, in order.

        Raises:
            ProblemError: As `evaluate` does, if there are only numbers to draw, or if the path cannot take a picture.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.set(T, sp.sin(x) * sp.sin(sp.pi * z))
            >>> figure = sim.plot({"temperature": T, "at mid-height": fc.At(T, z=0.5)}, "heat.png")
        """
        from fcpde.output.plot.state import plot_state  # matplotlib is slow to import

        parts = self._parts
        has_time = self.plan.evolution.solves and not parts.is_steady
        time = self.time if has_time else None
        if self._loop.restart.is_catching_up and path is not None and parts.comm.on_root(as_path(path).exists):
            path = None
        return plot_state(self.problem, parts.evaluator, time, quantities, path)

    @operation
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a checkpoint now.

        Args:
            path: The file. A checkpoint there is replaced, once the new one is complete, if it is of the same problem
                or this simulation has loaded it. A resumed script that is passing over this call keeps the old one.
            overwrite: Whether to replace a checkpoint of other equations, parameters or grid too.

        Raises:
            ProblemError: If the file is anything else, another run is writing it, or the problem has no dt.
            BlowUpError: If the fields are not finite.

        Example:
            >>> fc.Simulation(heat).save("start.h5")
        """
        if not self.plan.evolution.solves:
            raise ProblemError("A checkpoint holds the fields with a dt, and this problem has none. Use evaluate.")
        location = locate(path, self._parts.comm)
        if not (self._loop.restart.is_catching_up and self._parts.comm.on_root(location.path.exists)):
            self._loop.keeper.save(location, overwrite or self._command.overwrite)


def loop_of(view: StateView) -> RunLoop:
    return view._loop  # noqa: SLF001


def parts_of(view: StateView) -> Parts:
    return loop_of(view).parts
