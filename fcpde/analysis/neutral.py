"""The result of a search for an onset, and its neutral curve."""

import os
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.analysis.global_search import GlobalSearch
from fcpde.analysis.mode import Mode
from fcpde.analysis.search import Search
from fcpde.language.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Onset:
    """The point at which a problem turns unstable, as `fcpde.onset` returns it.

    Attributes:
        value: The critical value of the parameter.
        wavenumbers: The wavenumber along each coordinate that was given, with the critical one in place of a range.
        mode: The mode that neither grows nor decays there. The imaginary part of its rate is the frequency.
    """

    def __init__(self, search: Search | GlobalSearch) -> None:
        self._search, self._critical = search, search.critical_point()
        self.value: float = search.value(self._critical.level)
        self.wavenumbers: dict[sp.Symbol, float] = search.wavenumbers(self._critical.wave)
        self.mode: Mode = self._critical.mode

    def __repr__(self) -> str:
        return f"Onset at {self._search.parameter} = {self.value:.8g}, wavenumbers {self.wavenumbers}"

    @blas.on_one_thread_with_scipy
    def neutral_curve(self, points: int = 21) -> tuple[np.ndarray, np.ndarray]:
        """Follow the critical mode across the range of wavenumbers.

        Args:
            points: The number of equally spaced wavenumbers, from 2 to 1000.

        Returns:
            The wavenumbers, and at each the value of the parameter that makes the mode neutral, or NaN if none does.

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
        name, wave, critical = search.parameter.name, f"k_{search.varied}", self.wavenumbers[search.varied]
        # The curve goes through the critical point, however few the others are.
        place = np.searchsorted(wavenumbers, critical)
        wavenumbers, values = np.insert(wavenumbers, place, critical), np.insert(values, place, self.value)
        figure, axes = new_diagram(wave, name)
        axes.plot(wavenumbers, values, ".-", linewidth=2, label="neutral curve")
        axes.plot(critical, self.value, "o", color="C3", label=f"{name} = {self.value:.7g} at {wave} = {critical:.5g}")
        if 0 < 10 * np.nanmin(values) < np.nanmax(values):
            axes.set_yscale("log")
        add_legend(axes)
        return deliver(figure, path)
