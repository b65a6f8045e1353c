"""Tell the modes that only lead to other steady states from those that decide whether a state is stable."""

from collections.abc import Sequence

import numpy as np

from fcpde.steady.mode_search import Eigenpair

# A rate counts as 0 below this fraction of the rates' scale: ten times a search's tolerance.
NEUTRAL = 1e-8


class Symmetries:
    """The rate of a symmetry or of a conserved total is 0 at every value of a parameter, and no other rate is.

    So once a list of modes has reached one that decays, and held no such rate, none is left out again.
    """

    def __init__(self) -> None:
        self._may_exist = True

    def are_others(self, pairs: Sequence[Eigenpair], scale: float) -> np.ndarray:
        """Which of the leading modes are neither those, nor the state's own shifts."""
        neutral = NEUTRAL * scale * self._may_exist
        is_other = np.array([abs(pair.rate) >= neutral and not pair.is_shift for pair in pairs], dtype=bool)
        if pairs and is_other.all() and pairs[-1].rate.real < 0:
            self._may_exist = False
        return is_other
