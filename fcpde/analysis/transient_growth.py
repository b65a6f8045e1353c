"""The most that the energy of a small disturbance can grow in a given time."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat, overload

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.analysis.disturbance import Disturbance
from fcpde.analysis.eigenmodes import About
from fcpde.analysis.eigensolver import Setting
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.expressions import Expression, as_expression, is_matrix, kind_of, quote
from fcpde.language.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fcpde.analysis.dense.grid_gains import Gains

# Gains that span more than this factor are drawn on a logarithmic axis.
WIDEST_LINEAR = 1e4


class TransientGrowth:
    """The largest gains of energy, and the disturbances that reach them, as `fcpde.transient_growth` returns them.

    Attributes:
        times: The times, as an array.
        gains: For each time, the largest ratio of a disturbance's energy then to its energy at the time 0.
        peak: The index of the largest of the gains.
        initial: For each time, the `Disturbance` at the time 0 that has that gain. For the time 0 itself, it is the one
            whose energy starts to grow fastest.
        final: For each time, the `Disturbance` that the initial one has then become.
        energy: The expression whose mean is the energy.
    """

    def __init__(self, found: "Gains") -> None:
        self.times: np.ndarray = found.times
        self.gains: np.ndarray = found.values
        self.peak = int(self.gains.argmax())
        self.energy: sp.Expr = found.grid.energy
        optimal = functools.cache(functools.partial(_optimal, found))
        self.initial: Sequence[Disturbance] = _OnDemand(lambda index: optimal(index)[0], len(self.times))
        self.final: Sequence[Disturbance] = _OnDemand(lambda index: optimal(index)[1], len(self.times))

    def __repr__(self) -> str:
        return f"Gains at {len(self.times)} times, the largest {self._peak_text()}"

    def _peak_text(self) -> str:
        return f"{self.gains[self.peak]:.5g} at t = {self.times[self.peak]:.4g}"

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the gain against time, with the largest marked.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture.

        Returns:
            The matplotlib figure.

        Raises:
            ProblemError: If the path cannot take a picture.

        Example:
            >>> figure = fc.transient_growth(heat, wavenumbers={x: 1}).plot("gain.png")
        """
        # matplotlib is slow to import.
        from fcpde.output.plot.diagram import add_legend, new_diagram
        from fcpde.output.plot.figure import deliver

        figure, axes = new_diagram("t", "largest gain of energy")
        order = np.argsort(self.times)
        axes.plot(self.times[order], self.gains[order], ".-", color="C0", linewidth=2)
        axes.plot(self.times[self.peak], self.gains[self.peak], "o", color="C3", label=self._peak_text())
        if self.gains.max() > WIDEST_LINEAR * self.gains.min():
            axes.set_yscale("log")
        add_legend(axes)
        return deliver(figure, path)


@blas.on_one_thread_with_scipy
def _optimal(found: "Gains", index: int) -> tuple[Disturbance, Disturbance]:
    time = found.times[index]
    start, end = found.grid.optimal(time)
    initial = Disturbance(start, f"start of the gain {found.values[index]:.4g} at t = {time:.4g}")
    return initial, Disturbance(end, f"gain {found.values[index]:.4g} at t = {time:.4g}", initial)


class _OnDemand(Sequence[Disturbance]):
    """Each costs a singular value decomposition, and few are ever asked for."""

    def __init__(self, find: Callable[[int], Disturbance], count: int) -> None:
        self._find = find
        self._indices = range(count)

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Disturbance: ...
    @overload
    def __getitem__(self, index: slice) -> list[Disturbance]: ...
    def __getitem__(self, index: int | slice) -> Disturbance | list[Disturbance]:
        if isinstance(index, slice):
            return list(map(self._find, self._indices[index]))
        return self._find(self._indices[index])

    def __repr__(self) -> str:
        return f"{len(self)} disturbances, one for each time"


@blas.on_one_thread_with_scipy
def transient_growth(
    problem: Problem,
    about: About = None,
    wavenumbers: Mapping[sp.Symbol, SupportsFloat] | None = None,
    times: Iterable[SupportsFloat] | SupportsFloat | None = None,
    *,
    energy: Expression | None = None,
) -> TransientGrowth:
    """Find the most that the energy of a small disturbance of a profile can grow, at each of some times.

    The gain is the largest over all disturbances with the given wavenumbers that meet the constraints and the wall
    conditions. Points are added until two grids agree on each gain to 0.1%, and the finer one gives the result.

    The energy is a mean over the box, so it leaves out a field in a vacuum beyond the walls. It may leave out whatever
    does not drive the fields in it, such as a passive scalar or a gauge. A disturbance counts as having no energy
    if that cancels to 1e-13 of its terms.

    Args:
        problem: A problem with at least one `dt`, and at most one walled axis.
        about: The base state, as for `eigenmodes`. It may vary only along the walled axis, or else the last one.
        wavenumbers: As for `eigenmodes`.
        times: A time, or several. By default the time of the largest gain of all is found, and there are 31 times from
            0 to three times that. If no disturbance grows, they cover the decay of the leading mode.
        energy: A quadratic expression of the fields, which here stand for the disturbance, such as
            `dot(u, u) + dot(curl(a), curl(a))`. Its coefficients may hold parameters, and vary as the base state may.
            If just one field has a `dt`, and is no vector potential, the default is the square of that field.

    Returns:
        A `TransientGrowth`, with the `times`, the `gains`, and the `initial` and `final` disturbance for each.

    Raises:
        ProblemError: In a duct or a cavity, if a mean is held, or if the base state is no profile. If the energy is
            needed, is not quadratic, can be negative, or leaves out a field that drives it. If `times` is left out and
            a mode does not decay. If refinement, as far as that of `eigenmodes`, does not resolve a gain.

    Warns:
        UserWarning: If the base state is not steady.

    Example:
        Diffusion alone amplifies nothing, so the gain is that of the leading mode, exp(-2 pi**2 t).

        >>> fc.transient_growth(heat, times=[0, 0.1]).gains.round(4).tolist()
        [1.0, 0.1389]
    """
    # scipy is slow to import.
    from fcpde.analysis.request import profile_solver, read_wavenumbers, warn_unless_steady

    setting = Setting(read_wavenumbers(problem, wavenumbers))
    given_times = None if times is None else _read_times(times)
    given_energy = None if energy is None else _read_energy(energy)
    solver = profile_solver(problem, about, "transient_growth")
    warn_unless_steady(solver, setting)
    return TransientGrowth(solver.gains(setting, given_energy, given_times))


def _read_times(given: Any) -> np.ndarray:
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    times = np.array([real_number(time, "One of the `times`") for time in listed])
    if not len(times) or times.min() < 0:
        raise ProblemError(f"`times` is {given!r}. Give at least one time, and none below 0.")
    return times


def _read_energy(given: Any) -> sp.Expr:
    energy = as_expression(given, "The energy")
    if is_matrix(energy):
        raise ProblemError(f"The energy {quote(energy)} is a {kind_of(energy)}. Give a scalar, such as dot(u, u).")
    return energy
