"""Time a whole process that declares 3-D MHD, sets its fields and takes one step, with cold caches and with warm.

python benchmarks/start.py
"""

import sys
import tempfile
from pathlib import Path

from timing import medians, output_of

SCRIPT = """
import reference_cases as cases
cases.start(cases.declare("vacuum"), dt=0.005, threads=1).run(steps=1)
"""


def start(cache: str) -> None:
    output_of([sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[1] / "tests", FCPDE_CACHE=cache)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tasks = {
            "cold": lambda: start(tempfile.mkdtemp(dir=folder)),
            "warm": lambda: start(folder),
            "import of sympy and numpy alone": lambda: output_of([sys.executable, "-c", "import sympy, numpy"]),
        }
        for name, seconds in medians(tasks, rounds=7).items():
            print(f"{name}: {seconds:.2f} s")
