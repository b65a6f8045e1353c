"""Integrate a patch one axis after another, with the panels cut where its edges cross each line.

Along an outer axis, the integrals over the inner ones are smooth but where an edge meets a *landmark* of an inner axis:
an end, a flat edge, or the centre of a disk. So the outer panels are cut there.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.panels import Panels, averaging_panels, piece_rule, projecting_panels
from fcpde.bases.quadrature import Quadrature
from fcpde.core.layers import switch_changes
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.separate_edges import Patch
from fcpde.plan.switches import centre_switches, jump_switches, kink_switches

# Gauss's points in a panel, for a patch along one, two and three axes. Four integrate the shortest wave to 5e-6.
NODES_IN_A_PANEL = 8, 4, 3
# A steady source along one or two axes has at least this many pieces along the first, for corners at no landmark.
FEWEST_PIECES = 256
# Flat edges are looked for at this many points, besides the nodes.
SCAN_POINTS = 1024
# An edge this close to the bound of a panel, as a share of the axis, lies on it. Round-off in the basis is 1e-10.
ON_A_BOUND = 1e-9
# With more oblique or round edges than this, along one, two and three axes, they cut only the innermost panels.
MOST_SHAPES = 64, 64, 6
VALUES_AT_ONCE = 2**19

# Coordinates along the outer axes, one for each line along the present axis.
Lines = dict[Leaf, np.ndarray]


class PatchIntegral:
    """For the places of `rules`. Along an axis that is not `integrated`, the patch is sampled there."""

    def __init__(
        self, patch: Patch, lines: Sequence[Basis], rules: Sequence[Quadrature], integrated: frozenset[int]
    ) -> None:
        self._patch = patch
        self._lines = lines
        self._rules = rules
        self._sampled = sorted(patch.formula.axes - integrated)
        self._axes = sorted(patch.formula.axes & integrated)
        jumps = jump_switches(patch.formula)
        kinks = kink_switches(patch.formula)
        centres = [centre for switch in (*jumps, *kinks) for centre in centre_switches(switch)]
        self._cutting = jumps if patch.is_averaged else (*kinks, *jumps)
        self._has_few_shapes = sum(len(switch.axes) > 1 for switch in jumps) <= MOST_SHAPES[len(self._axes) - 1]
        self._marking = (*centres, *kinks, *jumps)
        self._panels = {axis: self._panels_along(axis) for axis in self._axes}
        self._leaves: Mapping[Leaf, Any] = {}
        self._flat_edges: dict[Formula, np.ndarray] = {}
        self._landmarks: dict[int, np.ndarray] = {}

    def _panels_along(self, axis: int) -> Panels:
        count = NODES_IN_A_PANEL[len(self._axes) - 1]
        if not self._patch.is_averaged:
            return projecting_panels(self._lines[axis], self._rules[axis], count)
        is_crossed_obliquely = any(axis in switch.axes and self._inner(axis, switch) for switch in self._cutting)
        count = count if is_crossed_obliquely else 1
        return averaging_panels(self._lines[axis], self._rules[axis], count)

    def _inner(self, axis: int, formula: Formula) -> list[int]:
        return [inner for inner in self._axes if inner > axis and inner in formula.axes]

    def values(self, leaves: Mapping[Leaf, Any]) -> np.ndarray:
        """With the Plan's three axes, for the parameters and the time in `leaves`."""
        self._leaves = leaves
        for axis in self._axes:
            self._find_landmarks(axis)
        mesh = np.meshgrid(*(self._rules[axis].coordinates for axis in self._sampled), indexing="ij")
        lines = {("coordinate", axis): part.ravel() for axis, part in zip(self._sampled, mesh, strict=True)}
        with np.errstate(all="ignore"):
            values = self._along(self._axes, lines, math.prod(self._shape(self._sampled)))
        order = [*self._sampled, *self._axes]
        absent = tuple(axis for axis in range(3) if axis not in order)
        return np.expand_dims(values.reshape(self._shape(order)).transpose(np.argsort(order)), absent)

    def _shape(self, axes: Sequence[int]) -> list[int]:
        return [len(self._rules[axis].weights) for axis in axes]

    def _evaluate(self, formula: Formula, coordinates: Lines) -> Any:
        inside = {}
        for leaf, values in coordinates.items():
            line = self._lines[leaf[1]]
            inside[leaf] = values if line.walled else np.where(values < line.origin, values + line.length, values)
        return evaluate(formula, {**self._leaves, **inside})

    def _changes(self, switch: Formula, axis: int, lines: Lines, scan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def on_lines(rows: np.ndarray, positions: np.ndarray) -> Any:
            outer = {leaf: values[rows, None] for leaf, values in lines.items()}
            return self._evaluate(switch, outer | {("coordinate", axis): positions})

        return switch_changes(on_lines, max(map(len, lines.values()), default=1), scan)

    def _scan(self, axis: int) -> np.ndarray:
        panels = self._panels[axis]
        return np.unique(np.concatenate([panels.bounds, panels.nodes.ravel(), self._landmarks[axis]]))

    def _find_landmarks(self, axis: int) -> None:
        """Each helps to find the next: the centre of abs(x - a) < b lies between its edges."""
        line = self._lines[axis]
        self._landmarks[axis] = np.array([line.origin, line.origin + line.length])
        bounds = self._panels[axis].bounds
        even = np.linspace(bounds[0], bounds[-1], SCAN_POINTS)
        for switch in (switch for switch in self._marking if switch.axes == {axis}):
            self._flat_edges[switch] = self._changes(switch, axis, {}, np.union1d(self._scan(axis), even))[1]
            self._landmarks[axis] = np.union1d(self._landmarks[axis], self._flat_edges[switch])

    def _landmarks_for(self, switch: Formula, axis: int) -> np.ndarray:
        """Without the centres of other shapes."""
        line = self._lines[axis]
        own = {part.digest for part in (*centre_switches(switch), *kink_switches(switch), *self._cutting)}
        flat = [edges for part, edges in self._flat_edges.items() if part.axes == {axis} and part.digest in own]
        return np.unique(np.concatenate([[line.origin, line.origin + line.length], *flat]))

    def _edges(self, switch: Formula, axis: int, lines: Lines, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The line and the position of each."""
        if switch.axes == {axis}:
            return _on_all_lines(self._flat_edges[switch], count)
        inner = self._inner(axis, switch)
        if inner and not self._has_few_shapes:
            return _on_all_lines(np.zeros(0), count)
        marks = np.array(list(itertools.product(*(self._landmarks_for(switch, other) for other in inner))))
        through_marks = {leaf: np.repeat(values, len(marks)) for leaf, values in lines.items()}
        through_marks |= {("coordinate", other): np.tile(marks[:, i], count) for i, other in enumerate(inner)}
        rows, positions = self._changes(switch, axis, through_marks, self._scan(axis))
        # The integral over a round shape begins as a square root, which the next panel feels too. So that is cut.
        offsets = np.array([-0.5, 0, 0.5] if inner else [0]) * np.diff(self._panels[axis].bounds).mean()
        return np.repeat(rows // len(marks), len(offsets)), np.add.outer(positions, offsets).ravel()

    def _pieces(self, axis: int, lines: Lines, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The line, the panel, the start and the width of each piece of a panel that is cut."""
        bounds = self._panels[axis].bounds
        is_steady_source = not self._patch.is_averaged and TIME not in self._patch.formula.leaves
        is_refined = is_steady_source and axis == self._axes[0] and len(self._patch.formula.axes) < 3
        even_cuts = FEWEST_PIECES + 1 if is_refined else 0
        cuts = [_on_all_lines(np.linspace(bounds[0], bounds[-1], even_cuts), count)]
        cuts += [self._edges(switch, axis, lines, count) for switch in self._cutting if axis in switch.axes]
        rows, positions = map(np.concatenate, zip(*cuts, strict=True))

        panels = np.searchsorted(bounds, positions).clip(1, len(bounds) - 1) - 1
        least = ON_A_BOUND * self._lines[axis].length
        is_inside = (positions > bounds[panels] + least) & (positions < bounds[panels + 1] - least)
        keys = np.tile((rows * len(bounds) + panels)[is_inside], 3)
        ends = np.concatenate([part[is_inside] for part in (bounds[panels], positions, bounds[panels + 1])])
        order = np.lexsort([ends, keys])
        keys = keys[order]
        ends = ends[order]
        is_piece = (np.diff(keys) == 0) & (np.diff(ends) > least / FEWEST_PIECES)
        return *np.divmod(keys[:-1][is_piece], len(bounds)), ends[:-1][is_piece], np.diff(ends)[is_piece]

    def _along(self, axes: Sequence[int], lines: Lines, count: int) -> np.ndarray:
        """[line, place along each of the axes, flattened]"""
        size = self._panels[axes[0]].nodes.size * math.prod(self._shape(axes[1:]))
        step = max(1, VALUES_AT_ONCE // size)
        parts = []
        for start in range(0, count, step):
            some = {leaf: values[start : start + step] for leaf, values in lines.items()}
            parts.append(self._along_few(axes, some, min(step, count - start)))
        return np.concatenate(parts)

    def _along_few(self, axes: Sequence[int], lines: Lines, count: int) -> np.ndarray:
        panels = self._panels[axes[0]]
        values = self._at(axes, lines, np.arange(count), panels.nodes.reshape(1, -1))
        values = values.reshape(count, *panels.nodes.shape, -1)
        rows, cut, starts, widths = self._pieces(axes[0], lines, count)
        if len(rows):
            nodes, weights = piece_rule()
            positions = starts[:, None] + widths[:, None] * nodes
            shares = panels.shares(cut, positions) * np.outer(widths, weights)[..., None]
            values[rows, cut] = 0
            np.add.at(values, (rows, cut), shares.swapaxes(1, 2) @ self._at(axes, lines, rows, positions))
        return panels.to_places(np.moveaxis(values, -1, 1)).swapaxes(1, 2).reshape(count, -1)

    def _at(self, axes: Sequence[int], lines: Lines, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """[row, position, place along the inner axes]"""
        shape = len(rows), positions.shape[1]
        coordinates = {leaf: values[rows, None] for leaf, values in lines.items()}
        coordinates["coordinate", axes[0]] = positions
        if len(axes) == 1:
            return np.asarray(self._evaluate(self._patch.formula, coordinates) + np.zeros(shape))[..., None]
        inner_lines = {leaf: np.broadcast_to(values, shape).ravel() for leaf, values in coordinates.items()}
        return self._along(axes[1:], inner_lines, math.prod(shape)).reshape(*shape, -1)


def _on_all_lines(positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(count), len(positions)), np.tile(positions, count)
