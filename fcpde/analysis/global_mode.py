"""A mode of a state that varies along several axes."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fcpde import blas
from fcpde.analysis.grids import interpolate
from fcpde.analysis.mode import Mode, add_fields, wave_along
from fcpde.bases.basis import Basis
from fcpde.errors import ProblemError
from fcpde.fields.axis_order import AxisOrder
from fcpde.language.arguments import real_number
from fcpde.language.expressions import Expression, as_expression
from fcpde.simulation.simulation import Simulation, parts_of
from fcpde.steady.gridded import Gridded
from fcpde.steady.krylov import norm
from fcpde.steady.mode_search import Eigenpair, ModeSearch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A disturbance of this share of the fields' scales gives an expression's change by a central difference.
SMALL = 1e-4
ABSENT = 1e-7


class GlobalMode(Mode):
    """The disturbance Re(profile * exp(rate * t + i k.x)), whose profile varies along the axes that the state does.

    Attributes:
        rate: The complex rate.
        residual: How far the mode is from meeting its preconditioned equations, relative to its size.
    """

    def __init__(
        self, pair: Eigenpair, sim: Simulation, search: ModeSearch, waves: Mapping[int, float], lines: Sequence[Basis]
    ) -> None:
        equations = search.equations
        base = search.point
        # The declared ones. The search may have taken finer.
        self._lines = lines
        self.rate, self.residual = pair.rate, pair.residual
        self._pair, self._sim, self._equations, self._base, self._waves = pair, sim, equations, base, waves
        self._stage, self._order = equations.stage, AxisOrder(equations.stage.plan.axes)
        self._small = SMALL / norm(pair.v / equations.scales, equations.comm)

    def _variation(self, measure: Callable[[], np.ndarray]) -> np.ndarray:
        self._equations.set_parameter(self._base.value)
        total = np.zeros((), dtype=complex)
        for factor, part in (1, self._pair.v.real), (1j, self._pair.v.imag):
            for sign in 1, -1:
                self._stage.write(self._base.v + sign * self._small * part)
                total = total + sign * factor * measure() / (2 * self._small)
        return total

    @cached_property
    def _unscaled(self) -> np.ndarray:
        """[evolved component, the Plan's axes], with one point along each axis that has a wavenumber."""
        fields, first = self._stage.fields, tuple(slice(1) if axis in self._waves else slice(None) for axis in range(3))
        evolved = range(fields.plan.evolved_count)
        return self._variation(lambda: np.array(list(Gridded.of(fields, evolved).values.values())))[:, *first]

    @cached_property
    def _unit(self) -> complex:
        return complex(self._unscaled.flat[abs(self._unscaled).argmax()])

    @cached_property
    def _is_present(self) -> np.ndarray:
        """Which components are more than the error of the search."""
        pairs = zip(self._equations.sizes, self._stage.solves, strict=True)
        units = [size for size, solve in pairs if solve.evolved for _ in solve.components]
        sizes = abs(self._unscaled).max(axis=(1, 2, 3)) / units
        return np.asarray(sizes > ABSENT * sizes.max())

    @blas.on_one_thread
    def profile(self, expression: Expression) -> np.ndarray:
        """Evaluate the mode on the grid of the axes along which the base state varies.

        Args:
            expression: Any expression of the fields. The result is its change, to first order in the mode.

        Returns:
            Complex values, with those axes in the order x, y, z, and a vector's component first.

        Raises:
            ProblemError: As `Simulation.evaluate` does.

        Example:
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + sp.cos(x) * T)], heat.boundaries)
            >>> fc.eigenmodes(heated, count=1)[0].profile(T).shape
            (8, 39)
        """
        expression = as_expression(expression, "The expression")
        values = self._variation(lambda: self._sim.evaluate(expression)) / self._unit
        for place, axis in enumerate(self._order.axes, -len(self._order.axes)):
            values = interpolate(np.moveaxis(values, place, -1), self._order.bases[axis], self._lines[axis])
            values = np.moveaxis(values, -1, place)
        return np.asarray(values[..., *(0 if axis in self._waves else slice(None) for axis in self._order.axes)])

    @blas.on_one_thread
    def add_to(self, sim: Simulation, amplitude: float) -> None:
        """Add the disturbance to the fields of a simulation.

        Args:
            sim: A simulation with the same fields and box, at any resolution. An axis with a wavenumber may have any
                length that holds whole waves.
            amplitude: The largest value of the disturbance.

        Raises:
            ProblemError: If its fields or its box differ.

        Example:
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + sp.cos(x) * T)], heat.boundaries)
            >>> fc.eigenmodes(heated, count=1)[0].add_to(fc.Simulation(heated), amplitude=1e-3)
        """
        plan, amplitude, order = self._stage.plan, real_number(amplitude, "The amplitude"), AxisOrder(sim.plan.axes)
        own, theirs = (
            [
                (a.name, a.line.walled, i in self._waves or (a.line.origin, a.line.length))
                for i, a in enumerate(each.axes)
            ]
            for each in (plan, sim.plan)
        )
        if own != theirs or not set(plan.components) <= set(sim.plan.components):
            raise ProblemError(
                "The simulation has another box or other fields than the mode's problem. Use the same declaration."
            )
        values = self._unscaled * (amplitude / self._unit) * self._is_present[:, None, None, None]
        for index, (old, new) in enumerate(zip(plan.axes, sim.plan.axes, strict=True)):
            if index in self._waves:
                matrix = wave_along(new, self._waves[index])[None]
            else:
                matrix = (old.line.transform(np.eye(old.line.points)) @ old.line.series_at(new.line.coordinates())).real
            values = np.moveaxis(np.tensordot(values, matrix, (1 + index, 0)), -1, 1 + index)
        add_fields(
            sim, parts_of(self._sim).compilation, lambda name: order.to_user(values[plan.components.index(name)].real)
        )

    @blas.on_one_thread
    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the profile of each component, as `Simulation.plot` draws a field.

        Colours show the real part, or the imaginary part of a component that has no other. Components that are zero
        are left out, and named under the picture.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture. Under MPI all ranks call this, and the first writes.

        Returns:
            The matplotlib figure.

        Raises:
            ProblemError: If the path cannot take a picture.

        Example:
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + sp.cos(x) * T)], heat.boundaries)
            >>> figure = fc.eigenmodes(heated, count=1)[0].plot("mode.png")
        """
        # matplotlib is slow to import.
        from fcpde.output.plot.figure import deliver
        from fcpde.output.plot.modes import draw_mode

        order, names, values = self._order, self._stage.plan.components, self._unscaled / self._unit
        shown = {names[c]: order.to_user(values[c], without=self._waves) for c in np.flatnonzero(self._is_present)}
        absent = [name for name in names[: len(values)] if name not in shown]
        wavenumbers = {order.names[axis]: k for axis, k in self._waves.items()}
        coordinates = {order.names[axis]: order.coordinates[axis] for axis in order.axes if axis not in self._waves}
        periodic = [order.names[axis] for axis in order.axes if not order.bases[axis].walled]
        figure = draw_mode(self.rate, wavenumbers, shown, absent, coordinates, periodic)
        return deliver(figure, path, self._equations.comm)
