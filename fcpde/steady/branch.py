"""A branch of steady states, as `follow` returns it."""

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.errors import ProblemError
from fcpde.language.problem import Problem, varied
from fcpde.simulation.parts import steady_parts
from fcpde.steady.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fcpde.steady.continuation import Station


class Branch(Sequence[Solution]):
    """The points of a branch, in the order met. An index gives a `Solution`.

    Attributes:
        values: The parameter at each point, as an array.
        folds: The parameter at each fold, where the branch turns back.
        quantities: By name, an array of each quantity at the points.
        rates: With `stability`, the complex rate of the leading mode at each point but a fold. Otherwise NaN.
        bifurcations: With `stability`, the parameter wherever the branch gains or loses its stability, but at a fold.
    """

    def __init__(
        self,
        problem: Problem,
        parameter: sp.Symbol,
        stations: Sequence["Station"],
        quantities: Mapping[str, Sequence[np.ndarray]],
        travels: bool,
        method: Mapping[str, str],
    ) -> None:
        self._method = method
        self._problem = problem
        self._parameter = parameter
        self._stations = list(stations)
        self._travels = travels
        self.values: np.ndarray = np.array([station.point.value for station in stations])
        self._kinds = np.array([station.kind for station in stations])
        self.folds: list[float] = self.values[self._kinds == "fold"].tolist()
        self.bifurcations: list[float] = self.values[self._kinds == "bifurcation"].tolist()
        self.quantities = {name: np.array(values[: len(stations)]) for name, values in quantities.items()}
        self.rates: np.ndarray = np.array([station.rate for station in stations])

    def __len__(self) -> int:
        return len(self._stations)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    @blas.on_one_thread_with_scipy
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        point = self._stations[index].point
        there = varied(self._problem, {}, {self._parameter: point.value})
        return Solution(steady_parts(there, **self._method), self._travels, point)

    def __repr__(self) -> str:
        ends = f"from {self._parameter} = {self.values[0]:g} to {self.values[-1]:g}"
        return f"Branch of {len(self)} points, {ends}, with folds at {self.folds}"

    def plot(self, path: str | os.PathLike[str] | None = None, quantity: str | None = None) -> "Figure":
        """Draw the bifurcation diagram. Unstable parts are dashed, folds are dots, and other bifurcations squares.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture.
            quantity: The name of the quantity to draw against the parameter. By default the first that is a number.

        Returns:
            The matplotlib figure.

        Raises:
            ProblemError: If there is no such quantity, it is not one real number at each point, or the path cannot
                take a picture.

        Example:
            >>> r = sp.Symbol("r")
            >>> bratu = fc.Problem(box, [Eq(lap(T), -r * sp.exp(T))], heat.boundaries, {r: 3})
            >>> figure = fc.follow(bratu, r, between=(3, 4)).plot("bratu.png")
        """
        # matplotlib is slow to import.
        from fcpde.output.plot.diagram import add_legend, new_diagram
        from fcpde.output.plot.figure import deliver

        numbers = [name for name, values in self.quantities.items() if values.ndim == 1 and np.isrealobj(values)]
        name = quantity or next(iter(numbers), "")
        if name not in numbers:
            raise ProblemError(
                f"The diagram needs a quantity that is one real number, and {name!r} is none. There are: {numbers}."
            )
        figure, axes = new_diagram(self._parameter.name, name)
        heights = self.quantities[name]
        growth = np.where(self._kinds == "", np.nan_to_num(self.rates.real), 0)
        styles = {True: ("--", "unstable"), False: ("-", "stable" if growth.any() else "")}
        for is_unstable, stretch in itertools.groupby(range(len(self) - 1), lambda i: growth[i : i + 2].max() > 0):
            starts = list(stretch)
            own = slice(starts[0], starts[-1] + 2)
            style, label = styles[is_unstable]
            axes.plot(self.values[own], heights[own], style, color="C0", linewidth=2, label=label)
        if len(self) == 1:
            axes.plot(self.values, heights, ".", color="C0")
        for kind, marker in ("fold", "o"), ("bifurcation", "s"):
            is_marked = self._kinds == kind
            places = [f"{value:.6g}" for value in self.values[is_marked]]
            if len(places) > 4:
                places[3:] = ["..."]
            if places:
                label = f"{kind} at {', '.join(places)}"
                axes.plot(self.values[is_marked], heights[is_marked], marker, label=label, color="C3")
        add_legend(axes)
        return deliver(figure, path)
