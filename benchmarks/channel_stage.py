"""Time a stage of channel flow at 128x64x64, on a stretched grid and one core, against the yardstick Y.

python benchmarks/channel_stage.py
"""

import functools

import numpy as np
import sympy as sp
from timing import turns, yardstick

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, z

STEPS, STAGES, ROUNDS = 5, 4, 11

if __name__ == "__main__":
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 128), y=fc.Periodic(sp.pi, 64), z=fc.Walled(2, 64, stretch=1.5))
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u), cross(u, curl(u)) - grad(p) + lap(u) / 180 + ex), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)}), dt=1e-3, threads=1)
    sim.set(u, fc.Noise(0.5, band=(0, 8)))
    seconds = turns({"Y": yardstick(), "steps": functools.partial(sim.run, steps=STEPS, progress=False)}, ROUNDS)
    stages = np.divide(seconds["steps"], seconds["Y"]) / (STEPS * STAGES)
    print(f"Y = {1e3 * np.median(seconds['Y']):.1f} ms")
    print(
        f"a stage of imex3 takes {np.median(stages):.2f} Y ({stages.min():.2f} to {stages.max():.2f} in {ROUNDS} turns)"
    )
    print(sim.profile())
