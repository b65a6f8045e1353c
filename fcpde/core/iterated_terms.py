"""Make any linear terms L implicit by GMRES, in any discretisation.

With S the stage's own solves, S0 those with zero wall data, and w = (the scheme's diagonal) dt, stage i is to obey

    v = S (right - dt sum over j < i of weights[i, j] L v_j + w L v)

The sum takes L out of the explicit terms again. The solves are first given the last stage's values y in place of v, and
find u. Then the change c = v - y obeys (1 - w S0 L) c = u - y. Its error is a share of that change, so steady states
are exact. But a disturbance below that share of a field's change is not followed until the field settles.

Direct couplings and borders may follow the solves, as a map J. Their tables take no account of L, so they are inside
the iteration, y + c = J (u + w S0 L c). A border may be nonlinear, so that goes by Newton's method.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import add, found_by_iteration, require, while_loop, without_derivative, xp
from fcpde.core.fields import Fields, Spectra
from fcpde.core.krylov import Operator, norm, solve_for_spectra, solve_tangent
from fcpde.core.linear_terms import FrozenDiffusion, LinearTerms, solved_without_data
from fcpde.core.solver import Solver
from fcpde.errors import ConvergenceError
from fcpde.plan.diffusive_terms import is_switched_on
from fcpde.twins import HasTwin

# Of the preconditioned residual, relative to the stage's change: what it aims for, and what it may not exceed.
TOLERANCE = 1e-8
WORST_RESIDUAL = 1e-6
# A change counts as at least this share of its field. Times the tolerance, that is round-off.
LEAST_CHANGE = 1e-6
MOST_VECTORS = 100
# Newton's method differences J over this share of a field. Its solves need no more digits than that leaves.
PROBE = 1e-6
NEWTON_TOLERANCE = 1e-4
MOST_NEWTON_STEPS = 12
# Changes the fields that it is given.
Join = Callable[[Fields], None]


class IteratedTerms(HasTwin):
    """All the terms that a Plan inverts by iteration. They must be `is_active` for any use but `reset`.

    `errors` bounds the root mean square error that the last stage has left in each evolved solve.
    """

    host_only = "_possible", "_step", "_rates", "_latest", "errors"

    def __init__(self, solvers: Sequence[Solver[Any]], couplings: Sequence[LinearTerms] = ()) -> None:
        """There is a solver for each solve of the Plan. The Plan's `diffusion` joins the couplings."""
        self._fields = solvers[0].fields
        self._scheme = solvers[0].scheme
        plan = self._fields.plan
        self._solvers = solvers[: len(plan.evolution.solves)]
        self._possible = list(couplings)
        if plan.diffusion is not None:
            self._possible.append(FrozenDiffusion(plan.diffusion, solvers))
        self.reset()

    def reset(self) -> None:
        is_on = is_switched_on(self._fields.parameters)
        self._terms = [terms for terms in self._possible if is_on or not terms.is_optional]
        self.is_active = bool(self._terms)
        self.errors: list[Any] = [0.0] * len(self._solvers)
        for terms in self._terms:
            terms.reset()
        # Those that the terms drive, and then those whose wall conditions read a field that has changed.
        driven = {index for terms in self._terms for index in terms.solves}
        self._changed: list[int] = []
        for index, solver in enumerate(self._solvers):
            read = {term.source for condition in solver.solve.conditions for term in condition.terms}
            if index in driven or read.intersection(self._components_of(self._changed)):
                self._changed.append(index)

    def _components_of(self, solves: Sequence[int]) -> list[int]:
        return [component for index in solves for component in self._solvers[index].solve.components]

    def prepare(self, time: float, step: float) -> None:
        """For a step from the state of the fields."""
        self._step = step
        for terms in self._terms:
            terms.prepare(time, step)
        self._rates: list[Spectra] = []
        self.record(self._fields)

    def record(self, fields: Fields) -> None:
        """Call with each stage but the last."""
        self._latest = {component: fields.state.read(component) for component in range(fields.plan.evolved_count)}
        self._rates.append(self._rates_of(self._latest))

    def with_latest_terms(self, right: np.ndarray, index: int, stage: int) -> np.ndarray:
        """The right side of the solve with this index, less what the earlier stages took explicitly, plus w L y."""
        shares = -self._scheme.rate_weights[stage + 1, : stage + 1]
        shares[stage] += self._scheme.diagonal
        for position, component in enumerate(self._solvers[index].solve.components):
            if component in self._rates[0]:
                total = sum(share * rates[component] for share, rates in zip(shares, self._rates, strict=True))
                right = add(right, self._step * total, position)
        return right

    def _rates_of(self, values: Spectra) -> Spectra:
        total: Spectra = {}
        for terms in self._terms:
            for component, rate in terms.rates(values).items():
                total[component] = total[component] + rate if component in total else rate
        return total

    def _responses(self, rates: Spectra) -> Spectra:
        """w S0"""
        weight = self._scheme.diagonal * self._step
        rights = {component: weight * rate for component, rate in rates.items()}
        found: Spectra = {}
        for index in self._changed:
            solver = self._solvers[index]
            found |= solved_without_data(solver, solver.prepared_tables, rights, found)
        return found

    def correct(self, fields: Fields, join: Join | None, time: float) -> None:
        """From u in `fields` to the stage's values."""
        solves = self._changed if join is None else list(range(len(self._solvers)))
        components = self._components_of(solves)
        given = fields.with_arrays()

        def stacked(spectra: Spectra) -> np.ndarray:
            return xp.stack([spectra.get(component, fields.zero_spectrum()) for component in components])

        def responses(changes: np.ndarray) -> np.ndarray:
            return stacked(self._responses(self._rates_of(dict(zip(components, changes, strict=True)))))

        def preconditioned(changes: np.ndarray) -> np.ndarray:
            spectra = dict(zip(components, changes, strict=True))
            for terms in self._terms:
                spectra |= terms.preconditioned(spectra, self._responses)
            return stacked(spectra)

        def joined(values: np.ndarray) -> np.ndarray:
            if join is None:
                return values
            own = given.with_arrays()
            own.store_all(components, values)
            join(own)
            return xp.stack(list(map(own.state.read, components)))

        y = stacked(self._latest)
        u = xp.stack(list(map(given.state.read, components)))
        first = preconditioned(joined(u) - y)
        sizes = self._sizes(solves, y)
        changes = self._sizes(solves, first)
        if len(solves) > 1:
            # A field at rest gets its unit from those that drive it.
            changes = xp.where(changes > 0, changes, self._sizes(solves, preconditioned(responses(first))))
        changes = xp.maximum(changes, LEAST_CHANGE * sizes)
        scales = xp.where(changes > 0, changes, 1)
        counts = [len(self._solvers[index].solve.components) for index in solves]
        weights = np.array([fields.norm_weights(component) for component in components])
        units = scales[np.repeat(range(len(solves)), counts)].reshape(-1, *[1] * (weights.ndim - 1)) / weights

        def apply(x: np.ndarray) -> np.ndarray:
            return preconditioned(x * units - responses(x * units)) / units

        def misfit(x: np.ndarray) -> np.ndarray:
            return preconditioned(joined(u + responses(x * units)) - y - x * units) / units

        if join is None:
            x, residual = self._solved(apply, first / units, TOLERANCE)
        else:
            probe = PROBE * xp.maximum(1, xp.where(changes > 0, sizes / scales, np.inf).min())
            iterate = functools.partial(self._newton, misfit, first / units, xp.minimum(probe, 1))
            x, residual = found_by_iteration(
                iterate, misfit, functools.partial(solve_tangent, fields.comm, MOST_VECTORS)
            )
        # Fields that are not finite end the run with the usual error.
        require((residual <= WORST_RESIDUAL) | ~xp.isfinite(changes.sum()), self._stalled, residual, time)
        fields.store_all(components, y + x * units)
        self.errors = [0.0] * len(self._solvers)
        for position, index in enumerate(solves):
            self.errors[index] = xp.maximum(residual, TOLERANCE) * changes[position]

    def _sizes(self, solves: Sequence[int], spectra: np.ndarray) -> np.ndarray:
        """About the root mean square of each solve's part."""
        fields = self._fields
        parts = dict(zip(self._components_of(solves), without_derivative(spectra), strict=True))
        sizes = []
        for index in solves:
            weighted = xp.stack([parts[c] * fields.norm_weights(c) for c in self._solvers[index].solve.components])
            # The scaling keeps squares from underflowing.
            largest = fields.comm.max(abs(weighted).max(initial=0))
            sizes.append(largest * norm(weighted / xp.where(largest > 0, largest, 1), fields.comm))
        return xp.array(sizes)

    def _solved(self, apply: Operator, right: np.ndarray, goal: Any) -> tuple[np.ndarray, Any]:
        """The goal, and the residual that is returned, are absolute."""
        comm = self._fields.comm
        size = without_derivative(norm(without_derivative(right), comm))
        x, residual = solve_for_spectra(apply, right, goal / xp.maximum(size, goal), comm, MOST_VECTORS)
        return x, residual * size

    def _newton(self, misfit: Operator, first: np.ndarray, probe: Any) -> tuple[np.ndarray, Any]:
        """The x with misfit(x) = 0, where `first` is misfit(0), and the norm of its misfit."""
        comm = self._fields.comm

        def goes_on(state: tuple[Any, ...]) -> Any:
            _, _, size, before, count = state
            # Where round-off stops the fall, a further step is of no use.
            is_falling = (size < before / 2) | (size > WORST_RESIDUAL)
            return (size > 2 * TOLERANCE) & is_falling & (count < MOST_NEWTON_STEPS)

        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            x, left, size, _, count = state

            def apply(change: np.ndarray) -> np.ndarray:
                length = norm(change, comm)
                factor = probe / xp.where(length > 0, length, 1)
                return (left - misfit(x + factor * change)) / factor

            x = x + self._solved(apply, left, xp.maximum(TOLERANCE, NEWTON_TOLERANCE * size))[0]
            after = misfit(x)
            return x, after, norm(after, comm), size, count + 1

        x, _, size, _, _ = while_loop(goes_on, step, (xp.zeros_like(first), first, norm(first, comm), np.inf, 0))
        return x, size

    def _stalled(self, residual: float, time: float) -> ConvergenceError:
        names = ", ".join(self._solvers[index].solve.name for index in self._changed)
        return ConvergenceError(
            f"The iteration for the implicit terms of {names} stalls at a residual of {residual:.1g} at "
            f"t = {time:.6g}, and needs {WORST_RESIDUAL:g}. Reduce dt, or check that no diffusivity is negative."
        )
