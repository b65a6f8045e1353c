"""Check that fields without diffusion have as many conditions on a wall as there are characteristics that enter."""

from collections.abc import Iterator

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Solve
from fcpde.stepping.frozen_coefficients import FrozenCoefficients

# A speed across a wall counts from this share of the largest speed in the box.
SLOWEST = 1e-4


def _lacks_diffusion(solve: Solve) -> bool:
    return not solve.layered and solve.multiplier is None and solve.reduction is None


def may_need_inflow(plan: Plan) -> bool:
    return plan.line.walled and any(_lacks_diffusion(solve) for solve in plan.evolution.solves)


def inflow_faults(plan: Plan, frozen: FrozenCoefficients, time: float) -> Iterator[tuple[int, str]]:
    """Each wall that has too few conditions or too many, with the message. Call after `Stepper.begin`."""
    solves = [solve for solve in plan.evolution.solves if _lacks_diffusion(solve)]
    components = [solve.components[0] for solve in solves]

    def characteristics(points: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """For dt f + A df/dx = ..., the eigenvalues [point, i] of A, and its eigenvectors."""
        return np.linalg.eig(np.nan_to_num(frozen.velocity_matrices(points, axis))[:, components][:, :, components])

    inside = frozen.extreme_points(time, 0.0)
    slowest = SLOWEST * max(abs(characteristics(inside, axis)[0]).max() for axis in range(3))
    for side in SIDES:
        speeds, vectors = characteristics(frozen.extreme_points(time, 0.0, side=side), LINE)
        outward = OUTWARD[side] * speeds.real
        given = [condition for solve in solves for condition in solve.conditions if condition.side == side]
        wall = f"the {('bottom', 'top')[side]} wall ({plan.axes[LINE].name} = {plan.line.coordinates()[-side]:g})"
        if (entering := (outward < -slowest).sum(axis=1)).max() > len(given):
            point = entering.argmax()
            shares = abs(vectors[point][:, outward[point] < -slowest]).max(axis=1)
            free = [solve.name for solve, share in zip(solves, shares, strict=True) if share > 0]
            subject = f"{' and '.join(free)} {'is' if len(free) == 1 else 'are'}"
            yield (
                side,
                f"{subject} carried in through {wall} at t = {time:.6g}, which needs {entering.max()} inflow value(s) "
                f"and has {len(given)}. What enters is then arbitrary. Give that wall a condition such as "
                f"Eq({free[0]}, ...).",
            )
        elif len(given) > len(solves) - (outward > slowest).sum(axis=1).max():
            cure = "Remove it."
            if entering.max() == len(given):
                cure = "The flow enters through another part of that wall, so keep it, and add a little diffusion."
            yield (
                side,
                f"A value is given where the flow leaves, at t = {time:.6g}: {'; '.join(each.text for each in given)}. "
                f"Unless it is the value that arrives there, it sends back ripples. {cure}",
            )
