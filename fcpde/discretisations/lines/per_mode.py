"""What the solvers that treat each horizontal mode by itself have in common."""

from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar

import numpy as np

from fcpde.arrays import add, put, xp
from fcpde.core.layers import profile
from fcpde.core.solver import Reader, Solver
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.wall_data import ModeData
from fcpde.plan.formula import number
from fcpde.plan.records import Solve
from fcpde.schemes import Scheme
from fcpde.twins import on_host

# Outside the steps, spectra are solved for about this many values at a time. A small grid has no more on a rank.
VALUES_AT_ONCE = 2**15
# For a condition whose data is given with each solve.
SOME_DATA = number(1)


class ModeSolves(Protocol):
    """The tables of one solve on a list of modes."""

    def solve(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        """The spectra of v and q, from those of the right side and of other components, and data[mode, condition]."""


Modes = TypeVar("Modes", bound=ModeSolves)


class PerModeSolver(Solver[Modes]):
    host_only = ("_kept_tables",)
    fields: LineFields
    wall_data: ModeData

    def __init__(self, solve: Solve, scheme: Scheme, fields: LineFields, on_modes: Callable[..., Modes]) -> None:
        """`on_modes` is `mode_solver`, which makes its tables."""
        self._on_modes = on_modes
        layout = fields.layout
        self._modes = layout.wavevectors
        self.wall_data = ModeData(solve, fields)
        # The same on all ranks, since they build together. A weighted solver has a dense matrix for each mode.
        values = layout.plane_shape[0] * layout.column_count * layout.line.size
        self._is_small = values <= VALUES_AT_ONCE * fields.comm.size and solve.weight is None
        super().__init__(solve, scheme, fields)

    def reset(self) -> None:
        super().reset()
        self._kept_tables: dict[Hashable, Modes] = {}

    def build(self, weight: float, solve: Solve | None = None) -> Modes:
        """Those of this rank's modes, for this solve or another."""
        fields = self.fields
        return fields.comm.on_all(
            lambda: self._on_modes(
                fields.plan, solve or self.solve, fields.line, self._modes, fields.parameters, weight
            )
        )

    def invert(self, tables: Modes, right: np.ndarray, data: np.ndarray, other: Reader) -> np.ndarray:
        return tables.solve(right, data, other)[0]

    def _kept(self, purpose: Hashable, build: Callable[[], Modes]) -> Modes:
        """Tables for work outside the steps, which a small grid keeps until the parameters change."""
        if purpose in self._kept_tables:
            return self._kept_tables[purpose]
        tables = build()
        if self._is_small:
            self._kept_tables[purpose] = tables
        return tables

    @on_host
    def _without_length(self, solve: Solve) -> Modes:
        return self._kept(solve.components, lambda: self.build(0.0, solve))

    def multiplier(self, time: float) -> np.ndarray:
        solve = self.solve
        fields = self.fields
        if solve.evolved:
            q = self._constrained_rates(solve, time)[1]
        else:
            (right,) = fields.right_sides([solve], time)
            q = self._without_length(solve).solve(right, self.data_at(time), fields.state.read)[1]
        if all(condition.terms for condition in solve.conditions):
            is_mean = self._modes.gamma == 0
            rule = fields.line.mean_rule
            space = fields.plan.multiplier_space
            means = rule.sample(q[is_mean], space) / self._gauge_profile(rule.coordinates) @ rule.weights
            constant = fields.line.transform(self._gauge_profile(fields.line.coordinates()), space)
            q = add(q, -xp.outer(means, constant), is_mean)
        return q

    def _gauge_profile(self, coordinates: np.ndarray) -> np.ndarray:
        """The q that a constant multiplier gives."""
        if self.solve.weight is None:
            return np.ones(len(coordinates))
        return profile(self.solve.weight.c, coordinates, self.fields.parameters)

    def _rates(self, solve: Solve, time: float) -> np.ndarray:
        """dt v + grad q"""
        return self.fields.right_sides([solve], time, with_operator=True)[0]

    def _constrained_rates(self, solve: Solve, time: float) -> tuple[np.ndarray, np.ndarray]:
        """dt v and q, which keep the constraint and the wall conditions true."""

        def other(component: int) -> np.ndarray:
            owner = next(solve for solve in self.fields.plan.solves if component in solve.components)
            return self._constrained_rates(owner, time)[0][owner.components.index(component)]

        rates = self._rates(solve, time)
        return self._without_length(solve).solve(rates, self._data_rates(solve, time), other)

    @on_host
    def _data_rates(self, solve: Solve, time: float) -> np.ndarray:
        return ModeData(solve, self.fields).rates_at(time)

    @on_host
    def _data_for_projection(self, time: float) -> np.ndarray:
        data = self.wall_data.at(time)
        data[:, [not condition.terms for condition in self.solve.conditions]] = 0
        return data

    def _present(self) -> np.ndarray:
        """It holds only one spectrum besides its result at a time."""
        spectra = np.zeros((len(self.solve.components), len(self._modes), self.fields.line.size), dtype=complex)
        for position, component in enumerate(self.solve.components):
            spectra = put(spectra, position, self.fields.state.read(component))
        return spectra
