"""The leading rates at the points of a branch, without those of modes that only lead to other steady states."""

from collections.abc import Callable

import numpy as np

from fcpde.steady.conservation import SLOW, totals_of
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.krylov import norm
from fcpde.steady.leading_modes import NEUTRAL, LeadingModes, without_symmetries
from fcpde.steady.mode_search import Eigenpair
from fcpde.steady.point import Point
from fcpde.steady.refinement import Refinement

# The modes that are sought at first, and then if all of those are left out.
COUNTS = 3, 8, 20
# A mode that grows or decays has none of any conserved total. One with this share of its size in them is neutral.
TOTALS_SHARE = 1e-2


class BranchRates:
    """`unit` is the scale of the slowest field's rates at the last point. `check` may raise to end a search."""

    def __init__(self, equations: SteadyEquations, check: Callable[[], None]) -> None:
        self._equations = equations
        self._check = check
        self._refinement = Refinement(equations)
        self._mode: np.ndarray | None = None
        self._may_have_symmetry = True
        self.unit = 1.0

    def at(self, point: Point) -> tuple[complex, ...]:
        """The fastest-growing first. There are none if all that were found are neutral."""
        stage = self._equations.stage
        taus = stage.taus
        search = LeadingModes(self._equations, point, self._refinement)
        for count in COUNTS:
            try:
                pairs = search.find(count, self._mode, lambda error: self._check())
            finally:
                stage.taus = taus
            self.unit = search.shift * taus.min() / taus.max()
            self._equations.linearise(point)
            pairs = [pair for pair in pairs if not self._changes_totals(pair)]
            if pairs := self._without_symmetries(pairs):
                self._mode = pairs[0].v
                break
        return tuple(pair.rate for pair in pairs)

    def _changes_totals(self, pair: Eigenpair) -> bool:
        equations = self._equations
        if not equations.totals or abs(pair.rate) > SLOW * self.unit:
            return False
        size = norm(pair.v / equations.scales, equations.comm)
        part = max(pair.v.real, pair.v.imag, key=lambda v: norm(v / equations.scales, equations.comm))
        totals = totals_of(equations, part / size)
        return bool(np.linalg.norm(totals * equations.totals.units(equations.scales)) > TOTALS_SHARE)

    def _without_symmetries(self, pairs: list[Eigenpair]) -> list[Eigenpair]:
        """The rate of a symmetry, such as a change of phase, is 0 all along the branch, and no other rate is."""
        if not self._may_have_symmetry:
            return without_symmetries(pairs, 0.0)
        kept = without_symmetries(pairs, NEUTRAL * self.unit)
        if pairs and len(kept) == len(pairs) and pairs[-1].rate.real < 0:
            self._may_have_symmetry = False
        return kept
