"""What the adaptive step adds to a fixed one, for MHD at 128x64x231.

python benchmarks/overhead.py

A turn is 20 steps, so that it holds one check of the stability limit.
"""

import functools

import numpy as np
from timing import mhd, turns

SETTLING_STEPS, STEPS, ROUNDS = 45, 20, 5

if __name__ == "__main__":
    for scheme in "imex3", "rk2":
        sims = {"fixed": mhd(scheme=scheme), "adaptive": mhd(scheme=scheme, dt=None)}
        for sim in sims.values():
            sim.run(steps=SETTLING_STEPS, progress=False)
        tasks = {name: functools.partial(sim.run, steps=STEPS, progress=False) for name, sim in sims.items()}
        seconds = turns(tasks, ROUNDS)
        added = np.divide(seconds["adaptive"], seconds["fixed"]) - 1
        print(f"{scheme}: adapting adds {np.median(added):.1%} ({added.min():.1%} to {added.max():.1%})")
        print(sims["adaptive"].profile())
