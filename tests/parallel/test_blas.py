"""The threads that BLAS has while fcpde works, in callbacks, and in the rest of a script."""

import subprocess
import sys

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import fcpde as fc
from fcpde import Eq, dt, lap, z

box = fc.Domain(z=fc.Walled(1, 24))
T = box.scalar("T")
COLD = {wall: [Eq(T, 0)] for wall in box.walls(z)}


def counts(libraries):
    return {library.num_threads for library in libraries.lib_controllers}


@pytest.fixture
def libraries():
    found = ThreadpoolController().select(user_api="blas")
    if not found.lib_controllers:
        pytest.skip("this BLAS has no count of threads to set")
    return found


@pytest.mark.parametrize(("threads", "expected"), [(1, 1), (2, 2), (8, 3)])
def test_a_callback_gets_the_simulations_threads_and_the_script_its_own(threads, expected, libraries):
    def callback(sim):
        sim.mean(T)
        seen.append(counts(libraries))
        raise InterruptedError

    seen = []
    with threadpool_limits(3, "blas"):
        sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], COLD), threads=threads, backend="numpy")
        sim.call(callback, fc.Every(steps=1))
        with pytest.raises(InterruptedError):
            sim.run(steps=1)
        assert (seen, counts(libraries)) == ([{expected}], {3})


# Each call of these functions notes the threads of every BLAS. scipy's is not loaded until fcpde asks for it.
WATCHED = """
import sys
import numpy as np, sympy as sp
from threadpoolctl import ThreadpoolController, threadpool_limits
import fcpde as fc
from fcpde import Eq, dt, lap, z

seen = set()
def note(frame, event, _):
    if event == "call" and frame.f_code.co_name in ("qr", "svd", "inv", "solve", "eig", "eigh", "lu_factor", "times"):
        package = frame.f_globals["__name__"]
        if "linalg" in package or package == "fcpde.bases.galerkin":
            own = "scipy" if package.startswith("scipy") else "numpy"
            found = controllers.get(own) or controllers.setdefault(own, ThreadpoolController().select(user_api="blas"))
            seen.update((own, library.num_threads) for library in found.lib_controllers)

controllers = {{}}
threadpool_limits(3, "blas")
box = fc.Domain(z=fc.Walled(1, 24))
T, r = box.scalar("T"), sp.Symbol("r")
cold = {{wall: [Eq(T, 0)] for wall in box.walls(z)}}
problem = fc.Problem(box, [Eq(dt(T), fc.div((1 + z) * fc.grad(T)) + r * T - T**3 + {source})], cold, {{r: 1}})
sys.setprofile(note)
{work}
sys.setprofile(None)
print(sorted({{threads for _, threads in seen}}), max(lib.num_threads for lib in controllers["numpy"].lib_controllers))
"""
RUN = "sim = fc.Simulation(problem, backend='numpy'); sim.set(T, z - z**2); sim.run(steps=2); sim.mean(T)"


@pytest.mark.parametrize(
    ("source", "work"),
    [
        pytest.param(1, RUN, id="run", marks=pytest.mark.slow),
        pytest.param(1, "fc.solve(problem).mean(T)", id="solve"),
        pytest.param(1, "fc.follow(problem, r, (1, 1.5))[-1].mean(T)", id="follow", marks=pytest.mark.slow),
        pytest.param(0, "fc.eigenmodes(problem)[0].profile(T)", id="eigenmodes", marks=pytest.mark.slow),
        pytest.param(0, "fc.onset(problem, r)", id="onset", marks=pytest.mark.slow),
    ],
)
def test_fcpde_works_on_one_thread_and_gives_the_others_back(source, work, libraries):
    command = [sys.executable, "-c", WATCHED.format(source=source, work=work)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "[1] 3\n", result.stderr
