"""Count the stages of a default run of the turbulent channel, and set its error in time beside that of its grid.

    python benchmarks/channel_accuracy.py TURBULENCE.npz [--tolerance 0.05]

The flow at Re_tau = 180 is that of channel_steps.py, settled on 48x48x49 points, and runs for 0.16 friction times. The
error in time is against short fixed steps, and that of the grid against 72x72x72. Both are relative to the
fluctuations. The settled flow and those two runs are kept beside TURBULENCE.npz.

It takes 145 stages. The error in time is 2.4e-3, and that of the grid is 0.17.
"""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np
from peers import Flow
from wall_flows import CHANNEL, FORCE, VISCOSITY, interpolant, points_of, simulation, turbulence, velocity_of

import fcpde as fc

GRID, FINE_GRID, STRETCH = (48, 48, 49), (72, 72, 72), 1.6
# In the units of wall_flows.py.
FRICTION_TIME = 1 / FORCE**0.5
SETTLING, DURATION, SHORT_STEP = FRICTION_TIME, 0.16 * FRICTION_TIME, 8e-4 * FRICTION_TIME


def references(path: Path) -> tuple[Flow, np.ndarray, np.ndarray]:
    """The start, and the end by short steps on the grid and on the fine grid. Both ends are at the grid's points."""
    kept = path.with_suffix(".references.npz")
    if not kept.exists():
        settling = simulation(turbulence(path), GRID, STRETCH, FORCE, dt=3 * SHORT_STEP)
        settling.run(until=SETTLING, progress=False)
        points = points_of(settling)
        flow = Flow(CHANNEL, VISCOSITY, interpolant(velocity_of(settling), points))
        ends = []
        for shape in GRID, FINE_GRID:
            sim = simulation(flow, shape, STRETCH, FORCE, dt=SHORT_STEP)
            sim.run(until=DURATION, progress=False)
            end = interpolant(velocity_of(sim), points_of(sim))
            ends.append([end(component, points) for component in range(3)])
        np.savez(kept, velocity_of(settling), *ends, *points)
    start, exact_in_time, fine, *points = np.load(kept).values()
    return Flow(CHANNEL, VISCOSITY, interpolant(start, points)), exact_in_time, fine


def relative_error(values: np.ndarray, reference: np.ndarray, sim: fc.Simulation) -> float:
    weights = sim.problem.domain.axes[fc.z].line.mean_weights()
    fluctuations = reference - reference.mean(axis=(1, 2), keepdims=True)
    return float(np.sqrt(((values - reference) ** 2 @ weights).sum() / (fluctuations**2 @ weights).sum()))


def main(path: Path, tolerance: float | None) -> None:
    flow, exact_in_time, fine = references(path)
    sim = simulation(flow, GRID, STRETCH, FORCE, tolerance=tolerance)
    # The stages of rejected steps count too.
    stepper = sim._parts.stepper  # noqa: SLF001
    backend = stepper.backend
    with mock.patch.object(backend, "end_stage", wraps=backend.end_stage) as end_stage:
        sim.run(until=DURATION, progress=False)
    speed = np.linalg.norm(stepper.frame_velocity) * FRICTION_TIME
    print(f"{end_stage.call_count} stages in {sim.steps} steps, in a frame at {speed:.1f} friction velocities")
    print(f"Error in time: {relative_error(velocity_of(sim), exact_in_time, sim):.1e}")
    print(f"Error of the grid: {relative_error(exact_in_time, fine, sim):.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--tolerance", type=float)
    main(**vars(parser.parse_args()))
