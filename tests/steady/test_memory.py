"""A search that does not fit in memory is refused before it takes any."""

import gc
import tracemalloc

import h5py
import numpy as np
import pytest
from steady_cases import bratu, r, rolls

import fcpde as fc
from fcpde import Eq, dt, lap
from fcpde.parallel import limits, resources
from fcpde.steady import newton

# Of Bratu's problem: 41 complex coefficients.
STATE_BYTES = 41 * 16


def allow(monkeypatch, amount):
    monkeypatch.setattr(resources, "memory_limits", lambda: [limits.Limit(amount, "group", "it allows")])


@pytest.mark.parametrize("search", [fc.solve, lambda problem: fc.follow(problem, r, (1, 2))], ids=["solve", "follow"])
def test_a_grid_that_a_run_fits_in_and_newtons_method_does_not(search, monkeypatch):
    box = fc.Domain(x=fc.Periodic(1, 64), y=fc.Periodic(1, 64), z=fc.Periodic(1, 64))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + r - f**3)], parameters={r: 1})
    allow(monkeypatch, 3e8)
    fc.Simulation(problem, backend="numpy")
    tracemalloc.start()
    try:
        with pytest.raises(fc.ProblemError, match=r"64 x 64 x 64 points needs about 1.2 GB of memory with Newton's"):
            search(problem)
        assert tracemalloc.get_traced_memory()[1] < 3e8
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*under-resolved")
def test_newtons_steps_leave_no_arrays_for_the_garbage_collector(monkeypatch):
    """The slopes of each step would stay, and now and then a Krylov basis."""
    held = []
    step = newton.Iteration._step

    def watched(*arguments):
        if not held:
            tracemalloc.start()
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        held.append(sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces([arrays]).traces))
        return step(*arguments)

    monkeypatch.setattr(newton.Iteration, "_step", watched)
    *_, problem, guess = rolls(nx=12, nz=20)
    gc.disable()
    try:
        fc.solve(problem, guess)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert len(held) > 4 and max(held) - held[1] < 5e4


def test_a_branch_that_outgrows_memory_keeps_its_points(tmp_path, monkeypatch):
    problem = bratu(3)[1]
    path = tmp_path / "branch.h5"
    # Newton's method takes 840 states and one for its slopes, and each point 2, with its copy for the file.
    allow(monkeypatch, (841 + 2 * 3 + 1.5) * STATE_BYTES)
    with pytest.raises(fc.ProblemError, match="stored states") as failure:
        fc.follow(problem, r, (3, 4), path=path)
    assert len(failure.value.branch) == 3
    allow(monkeypatch, 843 * STATE_BYTES)
    with pytest.raises(fc.ProblemError, match="stored states"):
        fc.follow(problem, r, (3, 4), path=path, resume=True)
    with h5py.File(path) as file:
        assert list(file["parameter"]) == list(failure.value.branch.values)
