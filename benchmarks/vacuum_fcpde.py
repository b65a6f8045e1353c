"""The reference case `vacuum`, at the cheapest settings known to reach 5e-6. It prints the probes."""

import json
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference_cases import PROBES, declare, start

SHAPE, STRETCH, SCHEME, STEPS = (24, 28, 27), 1.2, "imex35", 20


def probe(values: np.ndarray) -> list[list[float]]:
    """Sum the Fourier series, since the probes lie between the points along x and y."""
    modes = np.fft.fft2(values, axes=(1, 2), norm="forward")
    kx, ky = (2j * np.pi * np.fft.fftfreq(n, 1 / n) for n in SHAPE[:2])
    return [
        (np.exp(kx * i) @ modes[..., round(k * (SHAPE[2] - 1))] @ np.exp(ky * j)).real.tolist() for i, j, k in PROBES
    ]


case = declare("vacuum", SHAPE, stretch=STRETCH)
sim = start(case, scheme=SCHEME, dt=case.given.T / STEPS, threads=1, dealias="filter")
sim.run(steps=STEPS, progress=False)
print(json.dumps({"u": probe(sim.evaluate(case.u)), "b": probe(sim.evaluate(case.b))}))
