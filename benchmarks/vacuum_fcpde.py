"""The reference case `vacuum`, at the cheapest settings known to reach 6e-6. It prints the probes."""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference_cases import declare, probe, start

case = declare("vacuum", (24, 24, 71), matching=8)
sim = start(case, scheme="imex3", dt=0.01, threads=1)
sim.run(steps=50, progress=False)
print(json.dumps({"u": probe(sim, case.u).tolist(), "b": probe(sim, case.b).tolist()}))
