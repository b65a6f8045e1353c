"""Every width of vector gives the reference's result, and forms that are derived within a plane are not sent."""

import os
import subprocess
import sys

import numpy as np
import pytest
import reference_cases
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, lap, x, y, z
from fcpde.discretisations.lines.llvm.sent_forms import SentForms
from fcpde.jit.processor import LANES, chosen_lanes, vector_registers
from fcpde.simulation.state_view import parts_of

SCRIPT = """
import warnings
import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, grad, lap, y, z

warnings.simplefilter("ignore")
for across, stretch in (fc.Periodic(3, 10), 0), (fc.Periodic(3, 10), 1), (fc.Walled(1, 17, stretch=1), 1):
    box = fc.Domain(x=fc.Periodic(6, 12), y=across, z=fc.Walled(1, 23, stretch=stretch))
    u, p = box.vector("u"), box.scalar("p")
    walls = [*box.walls(z), *(box.walls(y) if isinstance(across, fc.Walled) else ())]
    equations = [Eq(dt(u), cross(u, curl(u)) - grad(p) + lap(u) / 10), Eq(div(u), 0)]
    problem, ends = fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in walls}), []
    for backend in "llvm", "numpy":
        sim = fc.Simulation(problem, dt=1e-3, scheme="imex2", backend=backend)
        sim.set(u, fc.Noise(1, band=(0, 12)))
        sim.run(steps=2, progress=False)
        ends.append(sim.evaluate(u))
    print(abs(ends[0] - ends[1]).max() / abs(ends[1]).max())
"""


@pytest.mark.slow
@pytest.mark.parametrize("lanes", sorted({2, 4, 8} - {LANES}))
def test_other_widths_agree_with_numpy(lanes):
    environment = os.environ | {"FCPDE_LANES": str(lanes)}
    output = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True)
    uniform, stretched, duct = map(float, output.stdout.split())
    assert max(uniform, stretched) < 1e-12
    # The iteration for no slip stops at 1e-10.
    assert duct < 5e-10


def test_the_width_follows_the_processor(monkeypatch):
    assert vector_registers("x86_64-unknown-linux-gnu", "+avx,+avx2,+avx512f") == (8, 32)
    assert vector_registers("x86_64-unknown-linux-gnu", "+avx,+avx2,-avx512f") == (4, 16)
    assert vector_registers("aarch64-unknown-linux-gnu", "+neon") == (2, 32)
    monkeypatch.setenv("FCPDE_LANES", "3")
    with pytest.raises(fc.ProblemError, match="FCPDE_LANES is '3'"):
        chosen_lanes(4)


def test_mhd_sends_ten_of_its_twelve_forms():
    plan = reference_cases.start(reference_cases.declare("vacuum"), dt=0.005, backend="numpy").plan
    forms = SentForms.of(plan.evolution.sweep, plan)
    assert (len(forms.sent), len(forms.derived)) == (10, 2)


def test_derived_forms_keep_the_nyquist_modes():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(3, 6), z=fc.Periodic(1, 4))
    f, ends = box.scalar("f"), []
    right = f**2 + f.diff(x) ** 2 + f.diff(x, 2) ** 2 + f.diff(y) ** 2 + f.diff(z) * f.diff(y, z) + lap(f)
    for backend in "llvm", "numpy":
        sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), right)]), dt=1e-7, backend=backend)
        sim.set(f, 1 + sp.cos(4 * x) / 1e4 + sp.sin(x) * sp.cos(2 * sp.pi * z) * sp.cos(2 * sp.pi * y / 3))
        sim.run(steps=1)
        ends.append(sim.evaluate(f))
    assert len(SentForms.of(sim.plan.evolution.sweep, sim.plan).derived) == 3
    assert np.abs(ends[0] - ends[1]).max() < 1e-14


@pytest.mark.parametrize(("points", "padded", "is_whole"), [(6, 10, True), (160, 250, False)])
def test_samples_of_a_duct_are_the_forms_at_their_places(points, padded, is_whole):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, points), y=fc.Walled(1, 19, stretch=1), z=fc.Walled(2, 24))
    f = box.scalar("f")
    walls = {wall: [Eq(f.diff(axis), 0)] for axis in (y, z) for wall in box.walls(axis)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f) + f**2)], walls), dt=1e-3)
    exact = sp.sin(x) + sp.cos(sp.pi * y) * sp.cos(sp.pi * z / 2)
    sim.set(f, exact)
    stepper = parts_of(sim).stepper
    stepper.begin()
    *places, values = stepper.backend.samples()
    assert abs(values - sp.lambdify((x, y, z), exact)(*places)).max() < 1e-4
    counts = [len(set(along)) for along in places]
    assert counts[0] == padded
    assert len(set(zip(*places[1:], strict=True))) == counts[1] * counts[2]
    assert (len(set(zip(*places, strict=True))) == np.prod(counts)) == is_whole
