"""A branch of steady states, as `follow` returns it."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, overload

import numpy as np

from fcpde import blas
from fcpde.errors import ProblemError
from fcpde.language.arguments import whole_number
from fcpde.language.problem import varied
from fcpde.simulation.parts import steady_parts
from fcpde.steady.course import Course, Keeping, Quantities, read_keeping, read_quantities
from fcpde.steady.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
        course: Course,
        stations: Sequence["Station"],
        quantities: Mapping[str, Sequence[np.ndarray]],
        switched: Callable[[Course, Sequence["Station"], int, bool, Keeping], "Branch"],
    ) -> None:
        """`switched` traces the branch that leaves one of the stations."""
        self._course = course
        self._parameter = course.parameter
        self._stations = list(stations)
        self._switched = switched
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
        there = varied(self._course.problem, {}, {self._parameter: point.value})
        return Solution(steady_parts(there, **self._course.method), self._course.travels, point)

    def __repr__(self) -> str:
        ends = f"from {self._parameter} = {self.values[0]:g} to {self.values[-1]:g}"
        return f"Branch of {len(self)} points, {ends}, with folds at {self.folds}"

    @blas.on_one_thread_with_scipy
    def switch(
        self,
        index: int,
        *,
        other_half: bool = False,
        quantities: Quantities | None = None,
        stability: bool = True,
        points: int = 500,
        path: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> "Branch":
        """Follow the branch that leaves this one at a steady bifurcation, over the same range.

        The new branch has two halves, in which the neutral mode has opposite signs, and one is followed. By default it
        is the half toward larger values of the parameter, if only one goes that way. At a pitchfork, it is the half in
        which the first field of the mode has a positive extreme.

        Where the mode is a wave along periodic axes on which the state could shift, the new branch is that of a single
        wave, such as straight rolls. Where several modes are neutral for another reason, one such branch is found.

        Args:
            index: The place of the bifurcation in `bifurcations`.
            other_half: Whether to follow the other half.
            quantities: As for `follow`. By default those of this branch.
            stability: Whether to find the leading modes and the bifurcations of the new branch.
            points: As for `follow`.
            path: An HDF5 file of its own, which is kept up to date with the new branch.
            resume: Whether to carry on from the branch in that file, whichever half it is.
            overwrite: Whether to replace an existing branch there.

        Returns:
            A `Branch`. Its first point is the bifurcation, which is not among its own `bifurcations`.

        Raises:
            ProblemError: If there is no such bifurcation, if its mode oscillates or no nonlinear term limits it, if no
                branch is found to leave it, or as `follow` does.

        Warns:
            UserWarning: As `follow` does.

        Example:
            >>> r = sp.Symbol("r")
            >>> line = fc.Domain(x=fc.Periodic(1, 4))
            >>> f = line.scalar("f")
            >>> pitchfork = fc.Problem(line, [Eq(dt(f), lap(f) + r * f - f**3)], parameters={r: -1})
            >>> trivial = fc.follow(pitchfork, r, between=(-1, 4), stability=True)
            >>> round(trivial.switch(0)[-1].mean(f), 6)
            2.0
        """
        places = np.flatnonzero(self._kinds == "bifurcation").tolist()
        if not places:
            raise ProblemError(self._why_no_bifurcations())
        role = f"The index into the bifurcations {self.bifurcations}"
        index = whole_number(index, role, -len(places), len(places) - 1)
        course = replace(self._course, stability=stability)
        if quantities is not None:
            course = replace(course, quantities=read_quantities(quantities))
        keeping = read_keeping(points, path, resume, overwrite)
        return self._switched(course, self._stations, places[index], bool(other_half), keeping)

    def _why_no_bifurcations(self) -> str:
        if not self._course.stability:
            return "The branch has no bifurcations, since they were not sought. Follow it with stability=True."
        if self.folds:
            return f"The branch has no bifurcations, only folds, at {self.folds}. No other branch leaves a fold."
        return "The branch has no bifurcations: its stability does not change in this range."

    def plot(
        self, path: str | os.PathLike[str] | None = None, quantity: str | None = None, others: Sequence["Branch"] = ()
    ) -> "Figure":
        """Draw the bifurcation diagram. Unstable parts are dashed, folds are dots, and other bifurcations squares.

        Args:
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture.
            quantity: The name of the quantity to draw against the parameter. By default the first that is a number.
            others: Further branches to draw, such as those that `switch` gives.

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

        if not isinstance(others, list | tuple) or not all(isinstance(other, Branch) for other in others):
            raise ProblemError("`others` is a list of branches, such as [branch.switch(0)].")
        branches = [self, *others]
        numbers = [name for name in self.quantities if all(_is_number(branch, name) for branch in branches)]
        name = quantity or next(iter(numbers), "")
        if name not in numbers:
            raise ProblemError(
                f"The diagram needs a quantity that is one real number, and {name!r} is none. There are: {numbers}."
            )
        figure, axes = new_diagram(self._parameter.name, name)
        for branch in branches:
            branch._draw(axes, name)  # noqa: SLF001
        add_legend(axes)
        return deliver(figure, path)

    def _draw(self, axes: "Axes", name: str) -> None:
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
                axes.plot(self.values[is_marked], heights[is_marked], marker, label=label, color="C3", zorder=3)


def _is_number(branch: Branch, name: str) -> bool:
    values = branch.quantities.get(name)
    return values is not None and values.ndim == 1 and np.isrealobj(values)
