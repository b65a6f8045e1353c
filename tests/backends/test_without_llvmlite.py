"""Where llvmlite is not installed, the numpy back end takes over."""

import math
import subprocess
import sys

import pytest

SCRIPT = """
import sys, warnings
sys.modules["llvmlite"] = None
import sympy as sp
import fcpde as fc

def heat(**axes):
    box = fc.Domain(**axes)
    T, walled = box.scalar("T"), [getattr(fc, name) for name in axes]
    walls = {wall: [fc.Eq(T, 0)] for axis in walled for wall in box.walls(axis)}
    return fc.Problem(box, [fc.Eq(fc.dt(T), fc.lap(T))], walls), T, sp.prod(sp.sin(sp.pi * axis) for axis in walled)

line = fc.Walled(1, 39)
for problem, T, start in heat(z=line), heat(y=line, z=line):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fc.Simulation(problem, backend="numpy")
        sim = fc.Simulation(problem, dt=1e-3)
    sim.set(T, start)
    sim.run(until=0.01)
    print(sim.mean(T), *(warning.message for warning in caught), sep="|")
try:
    fc.Simulation(problem, backend="llvm")
except fc.ProblemError as error:
    print(error)
"""


def test_runs_use_numpy_with_a_notice_and_llvm_is_refused():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    layer, duct, refusal = done.stdout.splitlines()
    for walled_axes, line in enumerate((layer, duct), 1):
        mean, notice = line.split("|")
        assert float(mean) == pytest.approx((2 / math.pi * math.exp(-0.01 * math.pi**2)) ** walled_axes, rel=1e-6)
        assert notice.startswith("llvmlite is not installed, so this runs on the numpy back end")
    assert refusal == """The back end 'llvm' needs llvmlite, which is not installed. Give backend="numpy"."""
