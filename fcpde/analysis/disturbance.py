"""A small disturbance of a base state, which can be evaluated, drawn, and added to a simulation."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.analysis.eigensolver import Perturbation
from fcpde.bases.basis import Basis
from fcpde.core.axis_order import AxisOrder
from fcpde.core.profiles import interpolate
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.domain import field_function
from fcpde.language.expressions import Expression, as_expression, component_shape
from fcpde.plan.records import Axis
from fcpde.simulation.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A component below this fraction of the largest is round-off, and is not drawn.
ABSENT = 1e-9
# An axis holds whole waves if their count is this near to an integer, as it is for a length given to 7 digits.
WHOLE = 1e-6


class Disturbance:
    """The change Re(profile * exp(i k.x)) of a base state, as in a `Mode` or a `TransientGrowth`.

    It is scaled so that its largest value is 1. A disturbance that has grown from another keeps the scale of that one.
    """

    def __init__(self, found: Perturbation, title: str, start: "Disturbance | None" = None) -> None:
        self._found = found
        self._title = title
        self._start = start
        self._plan = found.compilation.plan

    def __repr__(self) -> str:
        return f"Disturbance({self._title})"

    def _heading(self, is_real: bool) -> list[str]:
        """Of a picture, whose profiles may be real."""
        return [self._title]

    @cached_property
    def _values(self) -> np.ndarray:
        return self._found.values()

    @cached_property
    def _unit(self) -> complex:
        if self._start is not None:
            return self._start._unit  # noqa: SLF001
        return complex(self._values.flat[abs(self._values).argmax()])

    def _scaled(self, values: np.ndarray, lines: Mapping[int, Basis]) -> np.ndarray:
        """values[..., row, column, line] of the scaled disturbance, on other lines along some of the Plan's axes."""
        values = values / self._unit
        for axis, line in lines.items():
            along = np.moveaxis(values, axis - 3, -1)
            if axis in self._found.waves:
                along = along * np.exp(1j * self._found.waves[axis] * line.coordinates())
            else:
                along = interpolate(along, self._found.lines[axis], line)
            values = np.moveaxis(along, -1, axis - 3)
        return values

    def _shown(self, values: np.ndarray, lines: Mapping[int, Basis]) -> np.ndarray:
        """[component, the axes of `lines` in the user's order]"""
        order = AxisOrder(self._plan.axes)
        return np.array([order.to_user(part, {0, 1, 2} - set(lines)) for part in self._scaled(values, lines)])

    @blas.on_one_thread
    def profile(self, expression: Expression) -> np.ndarray:
        """Evaluate it on the declared grid of the axes that are walled, or along which the base state varies.

        If there are none, it is given on the last axis.

        Args:
            expression: An expression of the fields, such as `curl(a)`. The result is its change, to first order.

        Returns:
            Complex values, with those axes in the order x, y, z, and a vector's component first.

        Raises:
            ProblemError: As `Simulation.evaluate` does. If the base state is a profile, also if the expression holds a
                pressure or a mean, or depends on the time or on a coordinate that has a wavenumber.

        Example:
            >>> fc.eigenmodes(heat, wavenumbers={x: 1})[0].profile(T).shape
            (39,)
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + sp.cos(x) * T)], heat.boundaries)
            >>> fc.eigenmodes(heated, count=1)[0].profile(T).shape
            (8, 39)
        """
        expression = as_expression(expression, "The expression")
        values = self._shown(self._found.change(expression), self._found.shown_lines)
        return values.reshape(*component_shape(expression), *values.shape[1:])

    @blas.on_one_thread
    def add_to(self, sim: Simulation, amplitude: float) -> None:
        """Add the disturbance to the fields of a simulation.

        Args:
            sim: A simulation with the same fields and walls, at any resolution. A periodic axis may have any length
                that holds whole waves, or whole periods of the base state.
            amplitude: The factor on the disturbance, which for a mode is its largest value.

        Raises:
            ProblemError: If its fields or walls differ, or its box does not hold the wave.

        Example:
            >>> mode = fc.eigenmodes(heat, wavenumbers={x: 1})[0]
            >>> mode.add_to(fc.Simulation(heat), amplitude=1e-3)
        """
        amplitude = real_number(amplitude, "The amplitude")
        names = [axis.name for axis in self._plan.axes]
        theirs = sorted(sim.plan.axes, key=lambda axis: names.index(axis.name))
        if _walls(theirs) != _walls(self._plan.axes) or not set(self._plan.components) <= set(sim.plan.components):
            raise ProblemError(
                "The simulation has other walls or fields than the disturbance's problem. Use the same declaration."
            )
        for index, (axis, own) in enumerate(zip(theirs, self._found.lines, strict=True)):
            if index in self._found.waves:
                _check_holds(axis, self._found.waves[index])
            elif own.points > 2 and not own.walled:
                _check_holds(axis, 2 * np.pi / own.length)
        lines = {index: axis.line for index, axis in enumerate(theirs)}
        order = AxisOrder(theirs)
        for parts in self._evolved_fields():
            values = self._values[[self._plan.components.index(part.name) for part in parts]]
            arrays = np.array([order.to_user(part.real) for part in self._scaled(amplitude * values, lines)])
            # The simulation's box may have other coordinates. A field of one coordinate is the same in any box.
            fields = [part if len(part.args) == 1 else field_function(sim.problem.domain, part.name) for part in parts]
            if len(parts) == 1:
                sim.add(fields[0], arrays[0])
            else:
                sim.add(sp.ImmutableMatrix(fields), arrays)

    def _evolved_fields(self) -> list[Sequence[sp.Expr]]:
        """The components of each vector, and then each scalar alone."""
        compilation = self._found.compilation
        evolved = [compilation.space.fields[field] for field in compilation.sources][: self._plan.evolved_count]
        # A value on a wall follows the evolved fields that it is made of by itself.
        evolved = [
            part for part in evolved if not compilation.space.rewriting.followers.get(part, sp.S.Zero).has(*evolved)
        ]
        vectors = [parts for parts in compilation.space.vectors.values() if set(parts) <= set(evolved)]
        return [*vectors, *([part] for part in evolved if not any(part in parts for parts in vectors))]

    @blas.on_one_thread
    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the profile of each component, as `Simulation.plot` draws a field.

        A curve's imaginary part is dashed. Colours show the real part, or the imaginary part of a component that has no
        other. Components that are zero are left out, and named under the picture.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture. Under MPI all ranks call this.

        Returns:
            The matplotlib figure.

        Raises:
            ProblemError: If the path cannot take a picture.

        Example:
            >>> figure = fc.eigenmodes(heat, wavenumbers={x: 1})[0].plot("mode.png")
        """
        # matplotlib is slow to import.
        from fcpde.output.plot.figure import deliver
        from fcpde.output.plot.modes import draw_mode

        found = self._found
        axes = self._plan.axes
        sizes = abs(self._values).max(axis=(1, 2, 3)) / found.scales
        names = np.array(self._plan.components[: len(sizes)])
        is_shown = sizes > ABSENT * sizes.max()
        # The grid that resolves the disturbance may be finer than the declared one.
        lines = {axis: found.shown_lines[axis] for axis in sorted(found.shown_lines, key=lambda axis: axes[axis].name)}
        lines |= {axis: found.lines[axis] for axis in lines if axis not in found.waves}
        profiles = dict(zip(names[is_shown].tolist(), self._shown(self._values[is_shown], lines), strict=True))
        wavenumbers = {axes[axis].name: k for axis, k in found.waves.items()}
        coordinates = {axes[axis].name: line.coordinates() for axis, line in lines.items()}
        periodic = [axes[axis].name for axis, line in lines.items() if not line.walled and axis not in found.waves]
        figure = draw_mode(self._heading, wavenumbers, profiles, names[~is_shown].tolist(), coordinates, periodic)
        return deliver(figure, path, found.comm)


def _walls(axes: Iterable[Axis]) -> set[tuple[str, float, float]]:
    return {(axis.name, axis.line.origin, axis.line.length) for axis in axes if axis.line.walled}


def _check_holds(axis: Axis, k: float) -> None:
    count = k * axis.line.length / (2 * np.pi)
    if abs(count - round(count)) > WHOLE or 2 * abs(round(count)) >= axis.line.points:
        raise ProblemError(
            f"The box does not hold the wavenumber {k:g} along {axis.name}. "
            f"Give it the length {2 * np.pi / abs(k):.10g}."
        )
