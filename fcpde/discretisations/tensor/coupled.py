"""Precondition the iteration for a coupling's terms L, in a box with corners.

Each solve is diagonal in its own modes, so it can take any further damping that is too. With A = 1 + w D, and the
split L = -d + L' of `coupling_symbols.py`,

    inverse(A - w L) = inverse(1 - G**2) (1 + G) inverse(A + w d),        G = inverse(A + w d) w L'.

For waves, -G**2 is one more damping. So this is exact where the modes decouple, as in Cahn-Hilliard's or Schrodinger's
equation. Elsewhere the iteration has only to mend what the walls change. For the Lorentz force in Hunt's duct, that
takes about 30 steps a stage at Ha = 1,000, and 70 at Ha = 5,000.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fcpde.core.fields import Spectra
from fcpde.core.linear_terms import CouplingTerms, Linear, solved_without_data
from fcpde.core.solver import Solver
from fcpde.discretisations.tensor.axis_modes import V1
from fcpde.discretisations.tensor.coupling_symbols import Symbols, coupling_symbols
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.scalar import ScalarSolver
from fcpde.discretisations.tensor.solenoidal import SolenoidalSolver
from fcpde.discretisations.tensor.space import applied
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling
from fcpde.twins import on_host

# Of a step with these terms implicit over one without, as measured. A flow's iteration is the longer by far, and its
# time scale is that of its wall layers, which is far shorter than that of diffusion.
SCALAR_COST = 30.0
FLOW_COST = 1000.0
# Of a squared frequency, relative to the square of the largest damping.
ROUND_OFF = 1e-12


def iteration_cost(plan: Plan, coupling: Coupling) -> float:
    has_flow = any(plan.solves[index].multiplier is not None for index in coupling.solves)
    return FLOW_COST if has_flow else SCALAR_COST


class _Damped(NamedTuple):
    """A solve's tables with a further term on its diagonal, and the part of that term which one factor takes in."""

    tables: Any
    part: np.ndarray


class TensorCoupling(CouplingTerms):
    _fields: TensorFields
    host_only = "_symbols", "_kept", "_weight", "_damped", "_with_waves"

    def __init__(self, coupling: Coupling, solvers: Sequence[Solver[Any]]) -> None:
        super().__init__(coupling, solvers)
        self._coupling = coupling
        evolved = [solvers[index] for index in self.solves]
        self._evolved = [solver for solver in evolved if isinstance(solver, ScalarSolver | SolenoidalSolver)]
        self._scheme = solvers[0].scheme
        self.reset()

    def reset(self) -> None:
        self._symbols: list[Symbols] = []
        self._kept: dict[float, tuple[list[_Damped], list[_Damped]]] = {}

    def prepare(self, time: float, step: float) -> None:
        self._weight = self._scheme.diagonal * step
        self._damped, self._with_waves = self._tables(step)

    @on_host
    def _tables(self, step: float) -> tuple[list[_Damped], list[_Damped]]:
        """With the damping d, and then with that of the waves too. Either list is empty if it would add nothing."""
        if step in self._kept:
            return self._kept[step]
        self._symbols = self._symbols or list(map(self._symbols_of, self._evolved))
        sizes = [[part.max(initial=0) for part in symbols[:2]] for symbols in self._symbols]
        damping, frequency = self._fields.comm.max(np.max([[0.0, 0.0], *sizes], axis=0))
        weight = self._scheme.diagonal * step
        damped = []
        with_waves = []
        for solver, symbols in zip(self._evolved, self._symbols, strict=True):
            own = weight * symbols.damping
            damped.append(_Damped(_tables_with(solver, step, own), own))
            if frequency > ROUND_OFF * damping**2:
                of_waves = (weight**2 * symbols.frequencies / (1 + weight * symbols.decays)).sum(axis=0)
                with_waves.append(_Damped(_tables_with(solver, step, own + of_waves), of_waves))
        self._kept = {step: (damped, with_waves)}
        return damped, with_waves

    def _symbols_of(self, solver: ScalarSolver | SolenoidalSolver) -> Symbols:
        fields = self._fields
        axes = [own.modes for own in fields.spaces[solver.solve.components[0]]]
        wavenumbers = [modes.k for modes in axes]
        if isinstance(solver, ScalarSolver):
            wavenumbers = [np.sqrt(abs(modes.squares)) for modes in solver.modes]
        k = [fields.slabs.local(own, axis) for axis, own in enumerate(wavenumbers)]
        has_slope = [fields.slabs.local(own.is_series[V1] | own.line.walled, axis) for axis, own in enumerate(axes)]
        return coupling_symbols(self._coupling, solver.solve, fields, k, list(map(np.multiply, k, has_slope)))

    def preconditioned(self, changes: Spectra, respond: Linear) -> Spectra:
        changes = self._less_damped(changes, self._damped)
        if not self._with_waves:
            return changes
        driven = self.rates(changes)
        found = dict(changes)
        for solver, (tables, damping) in zip(self._evolved, self._damped, strict=True):
            rights = {c: self._weight * driven[c] + part for c, part in self._times(solver, damping, changes).items()}
            found |= {c: changes[c] + part for c, part in solved_without_data(solver, tables, rights, {}).items()}
        return self._less_damped(found, self._with_waves)

    def _less_damped(self, changes: Spectra, damped: Sequence[_Damped]) -> Spectra:
        """inverse(A + s) A c, as c - inverse(A + s) s c, which has the wall data and the divergence of c."""
        found = dict(changes)
        for solver, (tables, damping) in zip(self._evolved, damped, strict=True):
            solved = solved_without_data(solver, tables, self._times(solver, damping, changes), {})
            found |= {component: changes[component] - part for component, part in solved.items()}
        return found

    def _times(self, solver: Solver[Any], factors: np.ndarray, spectra: Spectra) -> Spectra:
        """With a factor for each of the solver's modes."""
        if not isinstance(solver, ScalarSolver):
            return {component: factors * spectra[component] for component in solver.solve.components}
        (component,) = solver.solve.components
        along = self._fields.slabs.along
        amplitudes = applied(along, spectra[component], [modes.amplitudes for modes in solver.modes])
        to_right = [None if modes.amplitudes is None else modes.amplitudes.T for modes in solver.modes]
        return {component: applied(along, factors * amplitudes, to_right)}


def _tables_with(solver: ScalarSolver | SolenoidalSolver, step: float, damping: np.ndarray) -> Any:
    if isinstance(solver, SolenoidalSolver):
        return solver.build(solver.weight_for(step), damping)
    tables = solver.tables(solver.weight_for(step))
    return replace(tables, reciprocal=tables.reciprocal / (1 + damping * tables.reciprocal), lifted=None)
