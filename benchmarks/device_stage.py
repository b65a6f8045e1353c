"""Time a stage of the JAX back end on its device, against the memory traffic that the stage needs.

    python benchmarks/device_stage.py [--shrink 4] [--numpy]

The channel has its products on 512x256x128 points, and periodic MHD on 256^3. All other settings are the defaults, but
for a fixed step. The traffic that is needed: each form and each product is written and read once on the grid of the
products, and each spectrum that the scheme sums is read once, and written once. The traffic of the program is XLA's own
count, for the form that a GPU gets, which takes all the planes at once.
"""

import argparse
import math
from unittest import mock

import numpy as np
from timing import reported_turns, seconds_of, speed_ratio, spread
from wall_flows import STRETCH, disturbed, simulation

import fcpde as fc
from fcpde.problems import orszag_tang
from fcpde.simulation.state_view import parts_of

# No cost depends on the step. The control checks the steps numbered 0, 10 and 40.
STEP = 1e-4


def modes_for(points: int) -> int:
    """The most whose products are formed on so many points."""
    return 2 * (points // 3)


def channel(shrink: int, backend: str) -> fc.Simulation:
    # Between walls the products have 16 more places than there are points.
    shape = modes_for(512 // shrink), modes_for(256 // shrink), max(128 // shrink - 16, 16)
    return simulation(disturbed(), shape, STRETCH, dt=STEP, backend=backend, threads=None)


def mhd(shrink: int, backend: str) -> fc.Simulation:
    axis = fc.Periodic(2 * np.pi, modes_for(256 // shrink))
    return orszag_tang.start(orszag_tang.declare(fc.Domain(x=axis, y=axis, z=axis), 1e-3), dt=STEP, backend=backend)


def needed_bytes(sim: fc.Simulation) -> float:
    """For the average stage."""
    parts = parts_of(sim)
    scheme = parts.stepper.scheme
    on_grid = 2 * 8 * math.prod(parts.fields.product_grid.shape) * sim.plan.evolution.sweep.transform_count
    summed = (np.count_nonzero(scheme.value_weights) + np.count_nonzero(scheme.rate_weights)) / scheme.stage_count
    # The values and the explicit terms of a stage are written, and the values read for the forms.
    return on_grid + (summed + 3) * sim.plan.evolved_count * parts.fields.zero_spectrum().nbytes


def compiled_for_gpu(sim: fc.Simulation) -> tuple[float, int]:
    """The bytes that a stage moves, and those that a step holds. XLA would count a loop over planes only once."""
    stepper = parts_of(sim).stepper
    with mock.patch("fcpde.device.devices.POINTS_IN_CACHE", 2**62):
        sim.run(steps=1, progress=False)
    program = stepper.backend.step_program
    return program.executable.cost_analysis()["bytes accessed"] / stepper.scheme.stage_count, program.memory_needed


def main(shrink: int, numpy: bool, rounds: int) -> None:
    for flow in channel, mhd:
        moved, held = compiled_for_gpu(flow(shrink, "jax"))
        sims = {backend: flow(shrink, backend) for backend in ["jax", "numpy"][: 1 + numpy]}
        parts = parts_of(sims["jax"])
        shape = parts.fields.product_grid.shape
        points = math.prod(shape)
        steps = max(1, 2**20 // points)
        stages = steps * parts.stepper.scheme.stage_count
        tasks = {
            name: lambda sim=sim, steps=steps: seconds_of(sim.run, steps=steps, progress=False)
            for name, sim in sims.items()
        }
        seconds = reported_turns(tasks, rounds)
        needed = needed_bytes(sims["jax"])
        print(f"{flow.__name__}, with products on {'x'.join(map(str, shape))} points, on {parts.plan.device}")
        print(f"  ns a point and stage: {spread(1e9 * seconds['jax'] / stages / points)}")
        print(
            f"  bytes a point and stage: {needed / points:.0f} are needed, and the program moves {moved / points:.0f}"
        )
        print(f"  the needed traffic, in GB/s: {spread(1e-9 * needed * stages / seconds['jax'])}")
        print(f"  memory of a step: {held / 1e9:.2f} GB")
        if numpy:
            print(f"  against numpy: {speed_ratio(seconds['numpy'], seconds['jax'])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shrink", type=int, default=1, help="divide the points along each axis by this")
    parser.add_argument("--numpy", action="store_true", help="take turns with the numpy back end")
    parser.add_argument("--rounds", type=int, default=5)
    main(**vars(parser.parse_args()))
