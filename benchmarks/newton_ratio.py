"""Time the steady lid-driven cavity at Re = 1000 by Newton's method, and by time stepping to the same residual.

python benchmarks/newton_ratio.py
"""

import numpy as np
from timing import speed_ratio, turns

import fcpde as fc
from fcpde.problems import lid_cavity

# The longest stable step, and the residual at which Newton's method stops.
STEP, RESIDUAL = 0.02, 1e-10


def stepped(problem: fc.Problem, until: float) -> fc.Simulation:
    sim = fc.Simulation(problem, dt=STEP, threads=1)
    sim.run(until=until, progress=False)
    return sim


if __name__ == "__main__":
    problem = lid_cavity.declare(fc.Domain(x=fc.Walled(1, 48, stretch=1.5), y=fc.Walled(1, 48, stretch=1.5)), 1000)
    sim = stepped(problem, 200)
    while (residual := fc.solve(problem, sim).residuals[0]) > RESIDUAL and sim.time < 400:
        sim.run(until=sim.time + 10, progress=False)
    print(f"Time stepping has a residual of {residual:.1e} at t = {sim.time:g}")
    seconds = turns({"steps": lambda: stepped(problem, sim.time), "Newton": lambda: fc.solve(problem)}, 5)
    print(f"It takes {np.median(seconds['steps']):.1f} s, and Newton's method {np.median(seconds['Newton']):.2f} s:")
    print(speed_ratio(seconds["steps"], seconds["Newton"]))
