"""Time the reference case `vacuum` as a whole process on one core, in fcpde and in Dedalus.

python benchmarks/dedalus_ratio.py PYTHON_THAT_HAS_DEDALUS
"""

import argparse
import functools
import json
import sys
from pathlib import Path

import numpy as np
from peers import ONE_RANK
from timing import output_of, speed_ratio, turns

HERE = Path(__file__).parent
TRUTH = json.loads((HERE.parent / "tests" / "reference_cases.json").read_text())["vacuum"]["probes"]


def main(dedalus_python: str, rounds: int) -> None:
    errors = {}

    def run(name: str, python: str) -> None:
        variables = {} if name == "fcpde" else ONE_RANK
        probes = json.loads(output_of([python, str(HERE / f"vacuum_{name}.py")], **variables).splitlines()[-1])
        errors[name] = max(abs(np.subtract(probes[field], TRUTH[field])).max() for field in TRUTH)

    pythons = {"fcpde": sys.executable, "dedalus": dedalus_python}
    seconds = turns({name: functools.partial(run, name, python) for name, python in pythons.items()}, rounds)
    for name in pythons:
        print(f"{name}: {np.median(seconds[name]):.2f} s, largest error in the probes {errors[name]:.1e}")
    print(f"fcpde is {speed_ratio(seconds['dedalus'], seconds['fcpde'])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dedalus_python")
    parser.add_argument("--rounds", type=int, default=5)
    main(**vars(parser.parse_args()))
