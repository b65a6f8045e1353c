"""What the default method costs beside collocation and the filter, for a step of MHD by the default scheme.

python benchmarks/defaults.py
"""

import functools
import warnings

import numpy as np
from timing import mhd, spread, turns, yardstick

# The steps in a turn on each grid.
GRIDS = {(32, 32, 49): 40, (128, 64, 231): 2}
PAPER = "collocation", "filter"
METHODS = [PAPER, ("galerkin", "3/2"), ("galerkin", "filter"), ("collocation", "3/2")]

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*under-resolved")
    for grid, steps in GRIDS.items():
        tasks = {"Y": yardstick()}
        for discretisation, dealias in METHODS:
            sim = mhd(grid=grid, scheme="imex3", discretisation=discretisation, dealias=dealias)
            tasks[discretisation, dealias] = functools.partial(sim.run, steps=steps, progress=False)
        seconds = turns(tasks, 5)
        unit = np.median(seconds["Y"])
        print(f"{grid}: Y = {1e3 * unit:.1f} ms")
        for method in METHODS:
            ratios = np.divide(seconds[method], seconds[PAPER])
            print(f"  {method}: {np.median(seconds[method]) / steps / unit:.2f} Y a step, {spread(ratios)}")
