"""The reference case `vacuum` in Dedalus 3, at the cheapest settings known to reach 6e-6. It prints the probes."""

import json

from reference_dedalus import probe, run

fields = run("vacuum", modes=(24, 24, 24), step=0.01)
print(json.dumps({name: probe(fields[name]) for name in "ub"}))
