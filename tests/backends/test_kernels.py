"""The FFT kernels, the schemes as data, threads, and the kernel cache."""

import ctypes
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import reference_cases

from fcpde.jit.fft import fft_kernel
from fcpde.jit.memory import aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.radices import stored_order
from fcpde.schemes import SCHEMES


@pytest.mark.parametrize("size", [*range(1, 18), 23, 29, 47, 58, 96, 121, 127, 128, 257, 260, 667, 1019])
def test_fft_matches_numpy(size):
    def apply(values, inverse):
        cells = aligned_zeros(size, 2, LANES)
        cells[:, 0], cells[:, 1] = values.real, values.imag
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(fft_kernel(size, inverse))(*[cells.ctypes.data] * 3)
        return cells[:, 0] + 1j * cells[:, 1]

    values = np.random.default_rng(size).normal(size=(size, 2 * LANES)).view(complex)
    spectrum = np.fft.fft(values, axis=0)[stored_order(size)]
    assert abs(apply(values, False) - spectrum).max() < 2e-15 * abs(spectrum).max()
    assert abs(apply(spectrum, True) / size - values).max() < 4e-15


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_tableaux_meet_their_order_conditions(scheme):
    c, tableaux = scheme.times, (scheme.explicit, scheme.implicit)
    for A in tableaux:
        assert A.sum(axis=1) == pytest.approx(c)
        for B in tableaux:
            b = B[-1]
            conditions = [(1, b.sum(), 1), (2, b @ c, 1 / 2), (3, b @ c**2, 1 / 3), (3, b @ A @ c, 1 / 6)]
            conditions += [(4, b @ c**3, 1 / 4), (4, b * c @ A @ c, 1 / 8), (4, b @ A @ c**2, 1 / 12)]
            for order, value, wanted in [*conditions, (4, b @ A @ A @ c, 1 / 24)]:
                assert order > scheme.order or value == pytest.approx(wanted)


@pytest.fixture(scope="module")
def case():
    return reference_cases.declare("vacuum")


def test_threads_change_no_bit(case):
    results = []
    for threads in 1, 3:
        sim = reference_cases.start(case, dt=0.005, threads=threads)
        sim.run(steps=3)
        results.append(sim.evaluate(case.u + case.a))
    assert np.array_equal(*results)


@pytest.mark.parametrize("scheme", ["rk2", "imex3"])
def test_a_step_allocates_nothing_of_a_fields_size(case, scheme):
    sim = reference_cases.start(case, scheme=scheme, dt=2**-11)
    sim.run(steps=1)
    tracemalloc.start()
    sim.run(steps=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 32 * 32 * 103 / 4


HEAT = """
import sys, sympy as sp, fcpde as fc
box = fc.Domain(z=fc.Walled(1, 39))
f, k = box.scalar("f"), sp.Symbol("k")
walls = {wall: [fc.Eq(f, 0)] for wall in box.walls(fc.z)}
problem = fc.Problem(box, [fc.Eq(fc.dt(f), k * fc.lap(f) + k * f**2)], walls, {k: float(sys.argv[1])})
sim = fc.Simulation(problem, dt=0.01)
sim.set(f, sp.sin(sp.pi * fc.z))
sim.run(steps=3)
print(sim.mean(f), sim.plan.digest)
"""


def run_heat(cache, diffusivity, seed="0"):
    environment = os.environ | {"FCPDE_CACHE": str(cache), "PYTHONHASHSEED": seed}
    return subprocess.run(
        [sys.executable, "-c", HEAT, diffusivity], env=environment, check=True, capture_output=True
    ).stdout


def test_cache_is_reused_and_may_be_damaged_or_unwritable(tmp_path):
    def listing():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.bin")}

    expected, written = run_heat(tmp_path, "1"), listing()
    assert written
    other = run_heat(tmp_path, "2", seed="1")
    assert listing() == written
    assert other.split()[0] != expected.split()[0]
    assert other.split()[1] == expected.split()[1]

    for index, path in enumerate(written):
        path.write_bytes(path.read_bytes()[:-9] + b"123456789" if index % 2 else b"")
    assert run_heat(tmp_path, "1") == expected
    # No user, not even root, can make a folder inside a file.
    assert run_heat(next(iter(written)) / "cache", "1") == expected
