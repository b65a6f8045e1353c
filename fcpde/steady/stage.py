"""Run one stage of a Plan with a length of its own for each solve: a problem's Plan, or one of `plan/tangent.py`.

For a tangent, the tables of the products' derivatives are filled at a state. The right sides are compiled on grids of
256 points or more.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fcpde.core.borders import Expansion
from fcpde.core.fields import Spectra
from fcpde.core.phase import RightSides
from fcpde.core.protocols import Discretisation
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve
from fcpde.plan.tangent import tables_of


class Stage:
    """The back end forms the right sides, and the solvers work on arrays. All ranks call each method together."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation = discretisation
        self.fields = discretisation.fields
        self.plan = self.fields.plan
        self.evolution, *self.updates = discretisation.phases
        for solver in self.evolution.solvers:
            solver.starts_from_latest = False

    def sweep_updates(self, right_sides: RightSides | None = None) -> None:
        """Find the fields without dt. Those that are solved together take one sweep of their iteration."""
        with np.errstate(all="ignore"):
            for phase in self.updates:
                phase.prepare(0.0, 0.0)
            for phase in self.updates:
                phase.sweep(0.0, self.fields, right_sides or self.discretisation.backend.right_sides)

    def solve_iterations(self) -> None:
        """Find the flows whose viscosity or density varies. One sweep of theirs may amplify the error of a guess."""
        if not any(solve.is_correction for solve in self.plan.solves):
            return
        with np.errstate(all="ignore"):
            for phase in self.updates:
                phase.prepare(0.0, 0.0)
            for phase in self.updates:
                if phase.is_in_system:
                    phase.solve_system(0.0, self.fields)
                else:
                    phase.sweep(0.0, self.fields, self.discretisation.backend.right_sides)

    def run(self, values: Spectra, start: Spectra, taus: np.ndarray) -> None:
        """With the explicit terms N at `values`, solve (1 + tau D) v + grad q = start + tau N into the fields."""
        for component, spectrum in values.items():
            self.fields.set_spectrum(component, spectrum)
        self.sweep_updates()
        solves = self.plan.evolution.solves
        if not solves:
            return
        steps = taus[: len(solves)] / self.discretisation.settings.scheme.diagonal
        self.evolution.prepare_apart(0.0, steps.tolist())
        terms = self.discretisation.backend.right_sides(solves, 0.0)
        rights = [
            np.array([start[component] for component in solve.components]) + tau * term
            for solve, tau, term in zip(solves, taus, terms, strict=False)
        ]
        self.evolution.solve(rights, 0, 0.0, self.fields)


class ExpandedStage(Stage):
    """For a Plan with tables, which stands for that of the `base`. It borrows the base's solver tables."""

    def __init__(self, plan: Plan, base: Stage, backend: str) -> None:
        lender = base.discretisation
        super().__init__(type(lender)(plan, base.fields.parameters, replace(lender.settings, backend=backend)))
        self._base = base
        self._parameters = dict(self.fields.parameters)
        for own, theirs in zip(self.discretisation.phases, lender.phases, strict=True):
            own.borrow_tables(theirs)

    def run(self, values: Spectra, start: Spectra, taus: np.ndarray) -> None:
        # It is reset only when it is used, since a branch tries several values of its parameter between.
        if self._parameters != self.fields.parameters:
            self._parameters = dict(self.fields.parameters)
            self.discretisation.backend.reset()
            for phase in self.discretisation.phases:
                phase.reset()
        super().run(values, start, taus)

    def expand_products(self) -> None:
        """About the base's state, as its own stage would meet them. That sweeps the base's fields without dt."""
        base = self._base

        def tabulating(solves: Sequence[Solve], time: float) -> list[np.ndarray]:
            self._tabulate(solves)
            return base.fields.right_sides(solves, time)

        base.sweep_updates(tabulating)
        if base.plan.evolution.solves:
            self._tabulate(base.plan.evolution.solves)
        for phase in base.updates:
            self.expand_walls(phase.expansions(base.fields))
        self.discretisation.backend.reset()

    def _tabulate(self, solves: Sequence[Solve]) -> None:
        base = self._base
        products = self.plan.phases[base.plan.phase_of(solves[0])].sweep.products
        for index, slopes in base.fields.product_slopes(solves, 0.0):
            self.fields.tables.update(tables_of(products[index], slopes))

    def expand_walls(self, expansions: Mapping[int, Expansion]) -> None:
        for index, (traces, misfit, slopes) in expansions.items():
            with np.errstate(all="ignore"):
                offset = misfit - (slopes * traces).sum(axis=0)
            self.fields.tables.update(tables_of(self.plan.deferred[index].residual, slopes, offset))
