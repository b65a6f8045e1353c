"""The modes of a steady state that grow fastest, as two grids agree on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.mode_search import Effort, Eigenpair, Report
from fcpde.steady.refinement import Refinement

# A rate is that of a conserved quantity below this share of the shift.
NEUTRAL = 1e-8


class LeadingModes:
    """About a point. The points of a branch share one `refinement`, so that its grids are built only once.

    Vectors are those of the equations' own grid. `shift` is the scale of the rates, once some have been found.
    """

    shift: float

    def __init__(self, equations: SteadyEquations, point: Point, refinement: Refinement | None = None) -> None:
        self._point = point
        self._refinement = refinement or Refinement(equations)

    def find(self, count: int, start: np.ndarray | None = None, report: Report = lambda error: None) -> list[Eigenpair]:
        """At most `count`, or one more to complete a pair. `start` is a mode from nearby, if there is one."""
        refinement = self._refinement
        if start is not None:
            start = refinement.moved(start, 0, refinement.level)
        search, pairs = refinement.confirmed(self._point, count, start, report, Effort())
        self.shift = search.shift
        return [replace(pair, v=refinement.moved(pair.v, refinement.level, 0)) for pair in pairs]

    def without_symmetries(self, pairs: Sequence[Eigenpair]) -> list[Eigenpair]:
        return without_symmetries(pairs, NEUTRAL * self.shift)


def without_symmetries(pairs: Sequence[Eigenpair], neutral: float) -> list[Eigenpair]:
    """Without the state's own shifts, and the modes of conserved quantities, whose rates are below `neutral`."""
    return [pair for pair in pairs if abs(pair.rate) >= neutral and not pair.is_shift]
