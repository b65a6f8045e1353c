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

import numpy as np

from fcpde.errors import ConvergenceError
from fcpde.fields.line_fields import LineFields
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling
from fcpde.plan.wavevectors import Parameters
from fcpde.schemes import Scheme
from fcpde.solvers.linear_terms import LinearTerms, Spectra, line_matrices, read_spectra
from fcpde.solvers.mode_matrices import ModeMatrices, table_bytes

# Inverses for earlier steps are kept up to this many bytes, since an adaptive step comes back to the same lengths.
KEPT_BYTES = 2**26


def evolved_components(plan: Plan, coupling: Coupling) -> list[int]:
    return [c for index in coupling.solves if plan.solves[index].evolved for c in plan.solves[index].components]


class CoupledSolver:
    def __init__(
        self, plan: Plan, coupling: Coupling, scheme: Scheme, layout: Layout, comm: Communicator, parameters: Parameters
    ) -> None:
        self._arguments, self._scheme, self._comm = (plan, coupling, layout, parameters), scheme, comm
        self.components, self._modes = evolved_components(plan, coupling), np.arange(layout.mode_count)
        self._names = ", ".join(plan.solves[index].name for index in coupling.solves)
        self._solve_of = {c: index for index in coupling.solves for c in plan.solves[index].components}
        self._matrices = ModeMatrices(plan, self.components, layout)
        self._most_kept = max(1, KEPT_BYTES // table_bytes(plan, len(self.components)))
        self.reset()

    def reset(self) -> None:
        self._terms: list[LinearTerms] = []
        self._inverses: dict[tuple[float, ...], np.ndarray] = {}

    def prepare(self, steps: tuple[float, ...]) -> None:
        """With a step for each evolved solve of the Plan."""
        self._steps = steps
        self._rates: list[Spectra] = []
        self._terms = self._terms or self._comm.on_all(self._build_terms)
        if steps not in self._inverses:
            while len(self._inverses) >= self._most_kept:
                del self._inverses[next(iter(self._inverses))]
            self._inverses[steps] = self._comm.on_all(self._inverse)

    def record(self, fields: LineFields) -> None:
        """Call with the start of the step, and then with each stage but the last."""
        self._rates.append(self._terms[0].rates(read_spectra(fields, self.components)))

    def correct(self, rights: np.ndarray, stage: int) -> None:
        """Change rights[component, mode, k] in place."""
        for component in self.components:
            weights = self._steps[self._solve_of[component]] * self._scheme.rate_weights[stage + 1]
            rights[component] -= sum(weights[j] * rates[component] for j, rates in enumerate(self._rates))

    def coupled(self, u: Spectra) -> Spectra:
        """v, for the coupling's components."""
        return self._matrices.times(self._inverses[self._steps], u)

    def _build_terms(self) -> list[LinearTerms]:
        matrices = line_matrices(*self._arguments)
        return [LinearTerms(*self._arguments, matrices, chosen) for chosen in (self._modes, self._matrices.chosen)]

    def _inverse(self) -> np.ndarray:
        terms = self._terms[1]
        weights = [self._scheme.diagonal * step for step in self._steps]
        solvers = terms.solvers(weights)

        def response(v: Spectra) -> Spectra:
            return terms.solved(solvers, {c: weights[self._solve_of[c]] * rate for c, rate in terms.rates(v).items()})

        try:
            return self._matrices.inverse(response)
        except np.linalg.LinAlgError:
            raise ConvergenceError(f"The step is too long for the growth of {self._names}. Reduce dt.") from None
