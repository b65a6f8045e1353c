"""The flow of decay.py in fcpde. It prints the seconds for a step.

python benchmarks/decay_fcpde.py NX NY NZ STRETCH SCHEME STEPS [RESULT.npz]
"""

import sys

import numpy as np
from decay import DURATION, LENGTHS, VISCOSITY, start
from peers import Flow
from timing import seconds_of
from wall_flows import points_of, simulation, velocity_of

shape, stretch, scheme, steps = tuple(map(int, sys.argv[1:4])), float(sys.argv[4]), sys.argv[5], int(sys.argv[6])
flow = Flow(LENGTHS, VISCOSITY, start)
sim = simulation(flow, shape, stretch, scheme=scheme, dt=DURATION / steps, dealias="filter")
# The first step loads the compiled kernels.
sim.run(steps=1, progress=False)
print(seconds_of(sim.run, steps=steps - 1, progress=False) / (steps - 1))
for path in sys.argv[7:]:
    np.savez(path, velocity_of(sim), *points_of(sim))
