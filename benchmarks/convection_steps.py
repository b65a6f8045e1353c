"""Count the adaptive steps of 2-D convection at Ra = 1e6 and Pr = 1, on 128x135 points, over 40 free-fall times.

python benchmarks/convection_steps.py
"""

import fcpde as fc
from fcpde.problems import rayleigh_benard

if __name__ == "__main__":
    box = fc.Domain(x=fc.Periodic(2, 128), z=fc.Walled(1, 135))
    sim = rayleigh_benard.start(rayleigh_benard.declare(box, 1e6))
    # The script's unit of time is the diffusion time, which is sqrt(Ra Pr) free-fall times.
    sim.run(until=40 / 1e3, progress=False)
    print(f"{sim.steps} steps")
