"""Make the linear terms L of a `Coupling` implicit, by correcting a stage that took them explicitly.

With S the stage's own solves, and w = (the scheme's diagonal) dt, stage i is to obey

    v = S (right - dt sum over j < i of weights[i, j] L v_j + w L v)

The sum takes L out of the explicit terms again. So v = inverse(1 - w S0 L) u, where u is what S gives without the last
term, and S0 is S with zero wall data.

Between walls, each horizontal mode gets a dense matrix over all the points of all the set's components. That takes 16
(components x points)^2 bytes for each mode, which counts in the memory estimate. It needs the Galerkin method. In a
periodic box, each wavevector gets a small matrix. The solves of such a step run in numpy. Each new length of step costs
an inversion, and the last 64 MB of inverses are kept.
"""

from collections.abc import Sequence

import numpy as np

from fcpde.arrays import add
from fcpde.core.fields import Fields, Spectra
from fcpde.discretisations.lines.fields import LineFields
from fcpde.discretisations.lines.linear_terms import LinearTerms
from fcpde.discretisations.lines.mode_matrices import ModeMatrices, evolved_components, table_bytes
from fcpde.errors import ConvergenceError
from fcpde.plan.records import Coupling
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin

# Inverses for earlier steps are kept up to this many bytes, since an adaptive step comes back to the same lengths.
KEPT_BYTES = 2**26


class CoupledSolver(HasTwin):
    """The `ImplicitTerms` of lines."""

    host_only = "_inverses", "_column_terms", "_rates"

    def __init__(self, coupling: Coupling, scheme: Scheme, fields: LineFields) -> None:
        self._coupling = coupling
        self._scheme = scheme
        self._fields = fields
        self.components: Sequence[int] = evolved_components(fields.plan, coupling)
        self._matrices = ModeMatrices(self.components, fields)
        self._most_kept = max(1, KEPT_BYTES // table_bytes(fields.plan, len(self.components)))
        self.reset()

    def reset(self) -> None:
        self._inverses: dict[tuple[float, ...], np.ndarray] = {}

    def prepare(self, steps: tuple[float, ...]) -> None:
        comm = self._fields.comm
        self._steps = steps
        if not self._inverses:
            self._terms = comm.on_all(lambda: LinearTerms(self._coupling, self._fields))
            self._column_terms = comm.on_all(lambda: self._terms.on_modes(self._matrices.chosen))
        if steps not in self._inverses:
            while len(self._inverses) >= self._most_kept:
                del self._inverses[next(iter(self._inverses))]
            self._inverses[steps] = comm.on_all(self._find_inverse)
        self._inverse = self._inverses[steps]

    def record(self, fields: Fields, stage: int) -> None:
        if stage == 0:
            self._rates: list[Spectra] = []
        self._rates.append(
            self._terms.rates({component: fields.state.read(component) for component in self.components})
        )

    def without_terms(self, right: np.ndarray, index: int, stage: int) -> np.ndarray:
        if index not in self._coupling.solves:
            return right
        weights = self._steps[index] * self._scheme.rate_weights[stage + 1]
        for position, component in enumerate(self._fields.plan.solves[index].components):
            right = add(right, sum(-weights[j] * rates[component] for j, rates in enumerate(self._rates)), position)
        return right

    def coupled(self, uncoupled: Spectra) -> Spectra:
        return self._matrices.times(self._inverse, uncoupled)

    def _find_inverse(self) -> np.ndarray:
        solves = self._fields.plan.solves
        terms = self._column_terms
        weights = [self._scheme.diagonal * step for step in self._steps]
        weight_of = {c: weight for solve, weight in zip(solves, weights, strict=False) for c in solve.components}
        solvers = terms.solvers(weights)

        def response(v: Spectra) -> Spectra:
            return terms.solved(solvers, {c: weight_of[c] * rate for c, rate in terms.rates(v).items()})

        inverse = self._matrices.inverse(response)
        if np.isnan(inverse[..., 0, 0]).any():
            names = ", ".join(solves[index].name for index in self._coupling.solves)
            raise ConvergenceError(f"The step is too long for the growth of {names}. Reduce dt.")
        return inverse
