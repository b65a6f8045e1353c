"""The data of wall conditions, at a time or at the stages of a step.

Wall data that varies in time is integrated by the scheme's own tableau, so that it costs no order. Halving dt stops
helping at the level of the error in z, because the discrete projection is exact only to that level. Where diffusion is
very stiff and the explicit terms vary in time on a wall, `imex3` can fall toward second order there, as any scheme of
its kind does.
"""

import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from fcpde.errors import ProblemError
from fcpde.schemes import Scheme

# The net flow that is let pass: as a share of the flow's range over a wall, and of the terms that give it.
NET_FLOW_TOLERANCE = 1e-9
ROUND_OFF = 1e-13


class WallData(Protocol):
    """In whatever form the solver takes it. `varies` says whether it depends on time."""

    varies: bool

    def zero(self) -> Any: ...

    def at(self, time: float) -> Any: ...

    def at_stages(self, scheme: Scheme, time: float, step: float) -> Sequence[Any] | np.ndarray:
        """For the stages that a step from `time` solves."""


def check_finite(values: Any, condition: str, time: float) -> None:
    if not np.isfinite(values).all():
        raise ProblemError(f"The data of the condition {condition} is not finite near t = {time:g}.")


def no_finite_rate(condition: str, time: float) -> ProblemError:
    return ProblemError(
        f"The data of the condition {condition} has no finite rate of change at t = {time:g}, so the pressure, or "
        "other multiplier, has no value then. Evaluate it at a later time."
    )


@functools.cache
def stage_weights(scheme: Scheme, varies: bool, diffuses: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When in a step to sample the data, and each stage's weights on the samples for fields and multipliers.

    Runge-Kutta stages are not the solution at their times, and exact data there would cost the
    scheme its order near the wall. So the tableau integrates the data's rate as it does the field's.
    The rate is that of a polynomial through the samples, which needs no derivative of the data and
    is exact at the step's end.
    """
    nodes = np.linspace(0, 1, scheme.order + 1) if varies else np.zeros(1)
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    powers = np.vander(scheme.times, len(nodes), increasing=True)
    values = powers @ to_powers
    rates = (powers[:, :-1] * np.arange(1, len(nodes))) @ to_powers[1:]
    tableau = scheme.implicit if diffuses else scheme.explicit
    field = values[0] + tableau @ rates
    # The solve's q is the multiplier's share of the step: its own stage's, or the sum so far.
    multiplier = scheme.diagonal * values if scheme.diagonal else scheme.explicit @ values
    return nodes, field[1:], multiplier[1:]
