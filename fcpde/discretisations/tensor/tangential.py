"""What a tangential component's conditions on the two walls of one axis do to its equation.

Along that axis the component is s in V1, with the wall values w. Its derivative is -D s + B w, where D holds the
derivatives of the functions of V0, and B their outward values over the length. The rows of D for the lifted functions
are t. The conditions give w, and then along the lifted functions the derivative is

    -R l + (a part that the data give),        l = R' t s - (another).

R is 1 for no slip, 0 for free slip, and in between for a slip length.
"""

from collections.abc import Sequence

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES
from fcpde.core.bands import with_steady_signs
from fcpde.discretisations.tensor.axis_modes import V0, V1, AxisModes
from fcpde.discretisations.tensor.local_conditions import LocalCondition
from fcpde.twins import HasTwin

# A smaller eigenvalue of R R' is that of free slip.
ROUND_OFF = 1e-12


def lifted_derivatives(modes: AxisModes) -> np.ndarray:
    """t, as [2, slot], with a row of zeros for each wall that is not fixed."""
    t = modes.transfer(V0, 1, modes, V1)[modes.lifted] * modes.is_series[V1]
    return np.pad(t, ((0, 2 - len(t)), (0, 0)))


def outward_values(modes: AxisModes) -> np.ndarray:
    """B, as [slot, side]."""
    B = modes.on_walls(V0) * OUTWARD / modes.line.length
    B[np.ix_(modes.is_free, modes.fixed)] = 0
    return np.asarray(B)


class Tangential(HasTwin):
    """All act from the right. w is data @ `from_data` + s @ `from_series`. A matrix that would be 0 may be None.

    The data add data @ `to_load` to the second derivative, and take data @ `to_unknowns` from l.
    """

    def __init__(self, modes: AxisModes, conditions: Sequence[LocalCondition | None]) -> None:
        t = lifted_derivatives(modes)
        B = outward_values(modes)
        lifted = np.pad(B[modes.lifted], ((0, 2 - len(modes.lifted)), (0, 0)))
        on_walls = np.eye(2)
        on_lifted = np.zeros((2, 2))
        on_series = np.zeros((2, modes.size))
        for side, local in zip(SIDES, conditions, strict=True):
            if local is None:
                on_series[side] = modes.series_on_walls[V1, :, side]
            else:
                on_lifted[side] = local.slope * modes.line.length * lifted[:, side]
                on_walls[side] = local.value * on_walls[side] + on_lifted[side] @ lifted
        inverse = np.linalg.inv(on_walls)
        series = inverse @ (on_series + on_lifted @ t)
        self.from_data = inverse.T
        self.from_series = series.T if series.any() else None
        stickiness = np.diag(np.arange(2) < len(modes.lifted)) - lifted @ inverse @ on_lifted
        values, vectors = np.linalg.eigh((stickiness + stickiness.T) / 2)
        self.R = with_steady_signs(vectors.T).T * np.sqrt(np.where(values > ROUND_OFF, values, 0))
        self.to_unknowns = (np.linalg.pinv(self.R) @ lifted @ inverse).T
        slipping = vectors[:, values <= ROUND_OFF]
        load = ((modes.k[:, None] * B) + t.T @ slipping @ slipping.T @ lifted) @ inverse
        self.to_load = load.T if load.any() else None
