"""One eigenmode, and a list of them."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.analysis.grids import interpolate
from fcpde.bases.basis import Basis
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.compile_query import compile_query
from fcpde.compiler.complex_parts import complex_parts, has_complex_fields
from fcpde.errors import ProblemError
from fcpde.fields.axis_order import AxisOrder
from fcpde.language.arguments import real_number
from fcpde.language.domain import field_function
from fcpde.language.expressions import Expression, as_expression, components, is_vector, quote
from fcpde.plan.records import LINE, Axis
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.simulation.simulation import Simulation
from fcpde.steady.ranking import ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Setting:
    """What the modes of one eigenproblem share. `k` has the wavenumber along each of the Plan's axes."""

    compilation: Compilation
    parameters: Parameters
    line: Basis
    k: tuple[float, float, float]
    # The size of each component that makes it comparable with the others.
    scales: np.ndarray


class Mode:
    """The disturbance Re(profile * exp(rate * t + i k.x)), scaled so that its largest value is 1.

    Attributes:
        rate: The complex rate. Its real part is the growth rate, and its imaginary part the angular frequency.
    """

    def __init__(self, rate: complex, values: Callable[[], np.ndarray], setting: Setting) -> None:
        self.rate, self._find_values, self._setting = complex(rate), values, setting

    @cached_property
    def _values(self) -> np.ndarray:
        values = self._find_values()
        return values / values.flat[abs(values).argmax()]

    def __repr__(self) -> str:
        return f"Mode(rate={self.rate:.8g})"

    def _on(self, line: Basis) -> np.ndarray:
        return interpolate(self._values, self._setting.line, line)

    @blas.on_one_thread
    def profile(self, expression: Expression) -> np.ndarray:
        """Evaluate the mode on the points of the walled axis, or of the last axis of a periodic box.

        Args:
            expression: A field, or a linear expression with constant coefficients, such as `curl(a)`.

        Returns:
            Complex values, indexed by point, or by component and point for a vector.

        Raises:
            ProblemError: If the expression is not linear, has a varying coefficient, or holds a pressure.

        Example:
            >>> mode = fc.eigenmodes(heat, wavenumbers={x: 1})[0]
            >>> mode.profile(T).shape
            (39,)
        """
        setting, expression = self._setting, as_expression(expression, "The expression")
        if expression.has(sp.I) or has_complex_fields(expression):
            parts = [complex_parts(part, setting.compilation.space) for part in components(expression)]
            real, imaginary = (
                sp.ImmutableMatrix(each) if len(each) > 1 else each[0] for each in zip(*parts, strict=True)
            )
            return self.profile(real) + 1j * self.profile(imaginary)
        query, line = compile_query(expression, setting.compilation), setting.compilation.plan.line
        products = [product for product in query.sweep.products if not product.is_number(0)]
        if query.multipliers or query.inner or any(product.operation != "input" for product in products):
            raise ProblemError(
                f"A profile is linear in the fields, with constant coefficients. {quote(expression)} is not."
            )
        modes, own = Wavevectors.repeated(setting.k[0], setting.k[1], 1), setting.line
        result = np.zeros((len(query.sweep.products), own.points), dtype=complex)
        for row, product in zip(result, query.sweep.products, strict=True):
            for term in query.sweep.forms[int(product.value)] if product.operation == "input" else ():
                row += modes.symbol(term, setting.parameters) * own.derivative(
                    self._values[term.source], term.orders[LINE]
                )
        result = interpolate(result, own, line)
        return result if is_vector(expression) else result[0]

    @blas.on_one_thread
    def add_to(self, sim: Simulation, amplitude: float) -> None:
        """Add the disturbance to the fields of a simulation.

        Args:
            sim: A simulation with the same fields and walls, at any resolution.
            amplitude: The largest value of the disturbance.

        Raises:
            ProblemError: If its fields or walls differ, or its box does not hold whole wavelengths.

        Example:
            >>> mode = fc.eigenmodes(heat, wavenumbers={x: 1})[0]
            >>> mode.add_to(fc.Simulation(heat), amplitude=1e-3)
        """
        setting, order, amplitude = self._setting, AxisOrder(sim.plan.axes), real_number(amplitude, "The amplitude")
        plan = setting.compilation.plan
        walls = [
            (each.axes[LINE].name, each.line.walled and (each.line.length, each.line.origin))
            for each in (plan, sim.plan)
        ]
        if walls[0] != walls[1] or not set(plan.components) <= set(sim.plan.components):
            raise ProblemError(
                "The simulation has other walls or fields than the mode's problem. Use the same declaration."
            )
        phase = np.ones((1, 1, 1), dtype=complex)
        for axis, k in enumerate(setting.k):
            index = [each.name for each in sim.plan.axes].index(plan.axes[axis].name)
            if axis != LINE or k:
                wave = wave_along(sim.plan.axes[index], k)
                phase = phase * (1 if axis == LINE else wave.reshape([-1 if each == index else 1 for each in range(3)]))
        values, shape = (
            dict(zip(plan.components, self._on(sim.plan.line), strict=True)),
            [basis.points for basis in order.bases],
        )

        add_fields(
            sim,
            setting.compilation,
            lambda name: order.to_user(np.broadcast_to((amplitude * phase * values[name]).real, shape)),
        )

    @blas.on_one_thread
    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the profile of each component: its real part solid, and its imaginary part dashed.

        Components that are zero are left out, and named under the picture.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture.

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

        plan = self._setting.compilation.plan
        profiles = self._on(plan.line)
        sizes = abs(profiles).max(axis=1) / self._setting.scales
        shown = {plan.components[c]: profiles[c] for c in np.flatnonzero(sizes > 1e-9 * sizes.max())}
        absent = [name for name in plan.components if name not in shown]
        wavenumbers = {axis.name: k for axis, k in zip(plan.axes, self._setting.k, strict=True)}
        coordinates = {plan.axes[LINE].name: plan.line.coordinates()}
        return deliver(draw_mode(self.rate, wavenumbers, shown, absent, coordinates, periodic=()), path)


def wave_along(axis: Axis, k: float) -> np.ndarray:
    """exp(i k x) at the points of a periodic axis, which must hold it."""
    waves = k * axis.line.length / (2 * np.pi)
    if abs(waves - round(waves)) > 1e-6 or 2 * abs(round(waves)) >= axis.line.points:
        raise ProblemError(
            f"The box does not hold the wavenumber {k:g} along {axis.name}. "
            f"Give it the length {2 * np.pi / abs(k):.10g}."
        )
    return np.exp(1j * k * axis.line.coordinates())


def add_fields(sim: Simulation, compilation: Compilation, on_grid: Callable[[str], np.ndarray]) -> None:
    """Add to each evolved component the values that `on_grid` gives for its name."""
    # A value on a wall follows the evolved fields that it is made of by itself.
    space, rewriting = compilation.space, compilation.rewriting
    evolved = [space.fields[field] for field in compilation.sources][: compilation.plan.evolved_count]
    evolved = [each for each in evolved if not rewriting.followers.get(each, sp.S.Zero).has(*evolved)]

    def own(part: sp.Expr) -> sp.Expr:
        return part if len(part.args) == 1 else field_function(sim.problem.domain, part.name)

    for parts in (parts for parts in space.vectors.values() if set(parts) <= set(evolved)):
        sim.add(sp.ImmutableMatrix(list(map(own, parts))), np.array([on_grid(part.name) for part in parts]))
        evolved = [each for each in evolved if each not in parts]
    for part in evolved:
        sim.add(own(part), on_grid(part.name))


class Modes(Sequence[Mode]):
    """The modes that `fcpde.eigenmodes` returns, with the largest growth rate first. An index gives a `Mode`.

    Of modes that grow equally fast, such as undamped waves, that of the lowest frequency comes first.

    Attributes:
        rates: The complex rate of each mode, as an array.
    """

    def __init__(self, modes: Iterable[Mode]) -> None:
        self._modes = sorted(modes, key=lambda mode: -ranks(np.array(mode.rate)))
        self.rates: np.ndarray = np.array([mode.rate for mode in self._modes], dtype=complex)

    def __len__(self) -> int:
        return len(self._modes)

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> list[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | list[Mode]:
        return self._modes[index]

    def __repr__(self) -> str:
        return f"{len(self)} modes" + "".join(f", the first of rate {rate:.8g}" for rate in self.rates[:1])
