"""Check that fields without diffusion have as many conditions on a wall as there are characteristics that enter."""

from collections.abc import Iterator

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES
from fcpde.plan.plan import Plan
from fcpde.plan.records import Solve, wall_name
from fcpde.stepping.frozen_coefficients import FrozenCoefficients

# A speed across a wall counts from this share of the largest speed in the box.
SLOWEST = 1e-4


def _undamped(plan: Plan, axis: int) -> list[Solve]:
    scalars = (solve for solve in plan.evolution.solves if solve.multiplier is None and solve.reduction is None)
    return [solve for solve in scalars if axis not in solve.layered_axes]


def inflow_axes(plan: Plan) -> list[int]:
    """The walled axes along which a field may need an inflow value."""
    return [axis for axis in plan.walled_axes if _undamped(plan, axis)]


def inflow_faults(plan: Plan, across: int, frozen: FrozenCoefficients, time: float) -> Iterator[tuple[int, str]]:
    """Each side of an axis that has too few conditions or too many, with the message. Call after `Stepper.begin`."""
    solves = _undamped(plan, across)
    walled = plan.axes[across]
    components = [solve.components[0] for solve in solves]

    def velocities(points: np.ndarray, axis: int) -> np.ndarray:
        """A at each point, for dt f + A df/dx = ..."""
        return np.asarray(np.nan_to_num(frozen.velocity_matrices(points, axis))[:, components][:, :, components])

    inside = frozen.extreme_points(time, 0.0)
    slowest = SLOWEST * max(abs(np.linalg.eigvals(velocities(inside, axis))).max() for axis in range(3))
    for side in SIDES:
        matrices = velocities(frozen.extreme_points(time, 0.0, wall=(across, side)), across)
        speeds, vectors = np.linalg.eig(matrices)
        outward = OUTWARD[side] * speeds.real
        on_wall = [
            [condition for condition in solve.conditions if (condition.axis, condition.side) == (across, side)]
            for solve in solves
        ]
        given = [condition for conditions in on_wall for condition in conditions]
        name = wall_name(walled.name, side, len(plan.walled_axes))
        wall = f"the {name} wall ({walled.name} = {walled.line.coordinates()[-side]:g})"
        if (entering := (outward < -slowest).sum(axis=1)).max() > len(given):
            point = entering.argmax()
            shares = abs(vectors[point][:, outward[point] < -slowest]).max(axis=1)
            free = [solve.name for solve, share in zip(solves, shares, strict=True) if share > 0]
            subject = f"{free[0]} is" if len(free) == 1 else f"{' and '.join(free)} are"
            yield (
                side,
                f"{subject} carried in through {wall} at t = {time:.6g}, which needs {entering.max()} inflow value(s) "
                f"and has {len(given)}. What enters is then arbitrary. Give that wall a condition such as "
                f"Eq({free[0]}, ...).",
            )
            continue
        # The Galerkin method upwinds a field that is only carried, so its value does no harm where the flow leaves.
        waves = _driving(matrices) if plan.method.is_weak else np.arange(len(solves))
        given = [condition for index in waves for condition in on_wall[index]]
        wave_speeds = OUTWARD[side] * np.linalg.eigvals(matrices[:, waves][:, :, waves]).real
        if len(given) > len(waves) - (wave_speeds > slowest).sum(axis=1).max():
            texts = "; ".join(condition.text for condition in given)
            cure = "Remove it."
            if (wave_speeds < -slowest).sum(axis=1).max() == len(given):
                cure = "The flow enters through another part of that wall, so keep it, and add a little diffusion."
            yield (
                side,
                f"A value is given where the flow leaves, at t = {time:.6g}: {texts}. "
                f"Unless it is the value that arrives there, it sends back ripples. {cure}",
            )


def _driving(matrices: np.ndarray) -> np.ndarray:
    """The fields whose slopes drive others, as those of a wave do. `matrices` are A, as [point, field, field]."""
    drives = (matrices != 0).any(axis=0)
    np.fill_diagonal(drives, False)
    return np.flatnonzero(drives.any(axis=0))
