"""The leading rates at the points of a branch, without those of modes that only lead to other steady states."""

import copy
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.core.krylov import norm
from fcpde.steady.conservation import SLOW, totals_of
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.mode_search import Effort, Eigenpair
from fcpde.steady.point import Point
from fcpde.steady.refinement import Refinement
from fcpde.steady.symmetries import Symmetries

# The modes that are sought at first, and then if all of those are left out.
COUNTS = 3, 8, 20
# A mode that grows or decays has none of any conserved total. One with this fraction of its size in them is neutral.
IN_TOTALS = 1e-2


class BranchRates:
    """`unit` is the scale of the slowest field's rates at the last point, and `mode` the leading mode there.

    `check` may raise to end a search.
    """

    def __init__(self, equations: SteadyEquations, check: Callable[[], None]) -> None:
        self._equations = equations
        self._check = check
        self._refinement = Refinement(equations)
        self.mode: np.ndarray | None = None
        self._symmetries = Symmetries()
        self.unit = 1.0

    def at(self, point: Point) -> tuple[complex, ...]:
        """The fastest-growing first. There are none if all that were found are neutral."""
        taus = self._equations.stage.taus
        refinement = self._refinement
        for count in COUNTS:
            start = None if self.mode is None else refinement.moved(self.mode, 0, refinement.level)
            search, found = refinement.confirmed(point, count, start, lambda error: self._check(), Effort())
            pairs = [replace(pair, v=refinement.moved(pair.v, refinement.level, 0)) for pair in found]
            self.unit = search.shift * taus.min() / taus.max()
            self._equations.linearise(point)
            # At a bifurcation the neutral mode passes for one more total, which must not be held from then on.
            totals = copy.copy(self._equations.totals)
            pairs = [pair for pair in pairs if not self._changes_totals(pair)]
            self._equations.totals = totals
            pairs = list(itertools.compress(pairs, self._symmetries.are_others(pairs, self.unit)))
            if pairs:
                self.mode = pairs[0].v
                break
        return tuple(pair.rate for pair in pairs)

    def _changes_totals(self, pair: Eigenpair) -> bool:
        equations = self._equations
        if not equations.totals or abs(pair.rate) > SLOW * self.unit:
            return False
        size = norm(pair.v / equations.scales, equations.comm)
        part = max(pair.v.real, pair.v.imag, key=lambda v: norm(v / equations.scales, equations.comm))
        totals = totals_of(equations, part / size)
        return bool(np.linalg.norm(totals * equations.totals.units(equations.scales)) > IN_TOTALS)
