"""The onset of instability."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.analysis.eigenmodes import About
from fcpde.analysis.mode import Mode
from fcpde.language.arguments import whole_number
from fcpde.language.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fcpde.analysis.search import Search


class Onset:
    """The point at which a problem turns unstable, as `fcpde.onset` returns it.

    Attributes:
        value: The critical value of the parameter.
        wavenumbers: The wavenumber along each coordinate that was given, with the critical one in place of a range.
        mode: The mode that neither grows nor decays there. The imaginary part of its rate is the frequency.
    """

    def __init__(self, search: "Search") -> None:
        self._search = search
        self._critical = search.critical_point()
        self.value: float = search.value(self._critical.level)
        self.wavenumbers: dict[sp.Symbol, float] = search.wavenumbers(self._critical.wave)
        self.mode = Mode(self._critical.mode)

    def __repr__(self) -> str:
        return f"Onset at {self._search.parameter} = {self.value:.8g}, wavenumbers {self.wavenumbers}"

    @blas.on_one_thread_with_scipy
    def neutral_curve(self, points: int = 21) -> tuple[np.ndarray, np.ndarray]:
        """Follow the critical mode across the range of wavenumbers.

        Args:
            points: The number of equally spaced wavenumbers, from 2 to 1000.

        Returns:
            The wavenumbers, and at each the value of the parameter that makes the mode neutral, or NaN once none does.

        Raises:
            ProblemError: If `fcpde.onset` was given no range, or `points` is out of bounds.

        Example:
            >>> r = sp.Symbol("r")
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + r * T)], heat.boundaries, {r: 5})
            >>> k, critical = fc.onset(heated, r, {x: (1, 3)}).neutral_curve(3)
            >>> critical.round(2)
            array([10.87, 13.87, 18.87])
        """
        return self._search.neutral_curve(self._critical, whole_number(points, "points", 2, 1000))

    def plot(self, path: str | os.PathLike[str] | None = None, points: int = 21) -> "Figure":
        """Draw the neutral curve, with the critical point marked. Without a range of wavenumbers, draw the mode.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture.
            points: The number of wavenumbers, as for `neutral_curve`.

        Returns:
            The matplotlib figure.

        Raises:
            ProblemError: If `points` is out of bounds, or the path cannot take a picture.

        Example:
            >>> r = sp.Symbol("r")
            >>> heated = fc.Problem(box, [Eq(dt(T), lap(T) + r * T)], heat.boundaries, {r: 5})
            >>> figure = fc.onset(heated, r, {x: (1, 3)}).plot("neutral.png", points=3)
        """
        # matplotlib is slow to import.
        from fcpde.output.plot.diagram import add_legend, new_diagram
        from fcpde.output.plot.figure import deliver

        search = self._search
        if search.varied is None:
            return self.mode.plot(path)
        wavenumbers, values = self.neutral_curve(points)
        name = search.parameter.name
        wave = f"k_{search.varied}"
        critical = self.wavenumbers[search.varied]
        # The curve goes through the critical point, however few the others are.
        place = np.searchsorted(wavenumbers, critical)
        wavenumbers = np.insert(wavenumbers, place, critical)
        values = np.insert(values, place, self.value)
        figure, axes = new_diagram(wave, name)
        axes.plot(wavenumbers, values, ".-", linewidth=2, label="neutral curve")
        axes.plot(critical, self.value, "o", color="C3", label=f"{name} = {self.value:.7g} at {wave} = {critical:.5g}")
        if 0 < 10 * np.nanmin(values) < np.nanmax(values):
            axes.set_yscale("log")
        add_legend(axes)
        return deliver(figure, path)


@blas.on_one_thread_with_scipy
def onset(
    problem: Problem,
    parameter: sp.Symbol,
    wavenumbers: Mapping[sp.Symbol, SupportsFloat | tuple[SupportsFloat, SupportsFloat]] | None = None,
    about: About = None,
) -> Onset:
    """Find the value of a parameter at which a mode first grows.

    The search has three steps.

    1. It changes the parameter, by factors of up to 16,384 each way, until a mode grows.
    2. It follows that mode to its *critical point*, where its growth rate is 0, and is lower at nearby wavenumbers. It
       adds points until two grids agree there.
    3. It surveys the range of wavenumbers at that value, and the values on the way from a stable start. Its steps
       shorten wherever a growth rate heads for 0 or has a peak, so it finds narrow bands and windows of instability.
       If another mode grows, it follows that one instead.

    So nothing grows between a stable start and the result. From an unstable start, the result is an edge of that
    instability. A window that spans less than a factor of 1.65 is missed if no growth rate's slope hints at it.

    The growth rate must change sign, so waves that stay neutral below a threshold, as they do without dissipation,
    raise a `ProblemError`. The steps are relative, so let the parameter be a difference of temperatures, not a
    temperature with a large offset. `onset.mode.rate` has the frequency, and `onset.neutral_curve(points)` the
    parameter at which the mode is neutral, against the wavenumber, as two arrays.

    At the wavenumber 0, a dynamo's mode can merge with the constant vector potential as it turns neutral. The search
    then raises a `ProblemError`, but `eigenmodes` still gives the growth rate on either side.

    Args:
        problem: A problem with at least one `dt`.
        parameter: One of its parameters. The search starts from its value in the problem, and keeps its sign.
        wavenumbers: The wavenumber along each periodic coordinate, and 0 for those left out. One may be a range of
            positive numbers, as in `{x: (1, 6)}`, in which the one that grows first is found.
        about: The base state, as for `eigenmodes`. Its expressions may depend on the parameter, and a solution of this
            problem is followed as the parameter changes.

    Returns:
        The critical `value`, the `wavenumbers` and the neutral `mode`, with `neutral_curve` and `plot`.

    Raises:
        ProblemError: If no growth rate changes sign, the parameter is 0 or unknown, or `eigenmodes` would raise it.

    Warns:
        UserWarning: If the critical wavenumber is at an end of its range, or as `eigenmodes` does.

    Example:
        Heat that is released in proportion to the temperature outruns diffusion from r = pi**2 + k**2.

        >>> import sympy as sp
        >>> import fcpde as fc
        >>> box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 39))
        >>> T, r = box.scalar("T"), sp.Symbol("r")
        >>> cold = {wall: [fc.Eq(T, 0)] for wall in box.walls(fc.z)}
        >>> problem = fc.Problem(box, [fc.Eq(fc.dt(T), fc.lap(T) + r * T)], cold, {r: 5})
        >>> round(fc.onset(problem, r, {fc.x: 1}).value, 3)
        10.87
    """
    # scipy is slow to import.
    from fcpde.analysis.search import Search

    return Onset(Search(problem, parameter, wavenumbers, about))
