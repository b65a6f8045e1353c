"""What exists for speed's sake: the 2/3 rule, the kernels for large grids, and the profile."""

import itertools
import time

import numpy as np
import pytest
import reference_cases
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, x, y, z
from fcpde.discretisations.lines.llvm import storage

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")


@pytest.mark.parametrize("shape", [(12, 9, 10), (7, 16, 6)])
def test_the_two_thirds_rule_gives_the_truncated_product_exactly(shape):
    box = fc.Domain(**{name: fc.Periodic(1, n) for name, n in zip("xyz", shape, strict=True)})
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), f**2)]), "euler", 1, dealias="2/3")
    sim.set(f, np.random.default_rng(1).normal(size=shape))
    kept = [np.arange(-((n - 1) // 3), (n - 1) // 3 + 1) for n in shape]
    given = np.fft.fftn(sim.evaluate(f), norm="forward")[np.ix_(*kept)]
    # On a grid three times as fine nothing is aliased.
    fine = np.zeros([3 * n for n in shape], dtype=complex)
    fine[np.ix_(*kept)] = given
    square = np.fft.fftn(np.fft.ifftn(fine, norm="forward") ** 2, norm="forward")
    expected = np.zeros(shape, dtype=complex)
    expected[np.ix_(*kept)] = given + square[np.ix_(*kept)]
    sim.run(steps=1)
    assert abs(np.fft.fftn(sim.evaluate(f), norm="forward") - expected).max() < 1e-15


def test_the_two_thirds_rule_between_walls_meets_the_reference():
    case = reference_cases.declare("vacuum", (48, 48, 103))
    sim = reference_cases.start(case, dt=0.005, dealias="2/3")
    sim.run(until=0.5)
    for name, values in reference_cases.CASES["vacuum"]["probes"].items():
        assert abs(reference_cases.probe(sim, getattr(case, name)) - values).max() < 3e-6


def test_a_checkpoint_moves_between_the_two_kinds_of_dealiasing(tmp_path):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 12), y=fc.Periodic(2 * sp.pi, 12), z=fc.Walled(1, 23))
    f = box.scalar("f")
    sims = [fc.Simulation(fc.Problem(box, [Eq(dt(f), -f)]), dealias=kind) for kind in ("filter", "2/3", "filter")]
    low = z * sp.cos(3 * x - y)
    sims[0].set(f, low + sp.sin(5 * y))
    for earlier, later in itertools.pairwise(sims):
        earlier.save(tmp_path / "state.h5")
        later.load(tmp_path / "state.h5")
        assert abs(later.evaluate(f - low)).max() < 1e-13


def small_run(**options):
    case = reference_cases.declare("conducting", (8, 6, 31), matching=5)
    return case, reference_cases.start(case, scheme="rk2", **options)


def test_the_kernels_for_large_grids_give_the_same_bits(monkeypatch):
    results = []
    for threshold in storage.BYTES_THAT_STAY_CACHED, 0:
        monkeypatch.setattr(storage, "BYTES_THAT_STAY_CACHED", threshold)
        case, sim = small_run(dt=1e-3)
        sim.run(steps=3)
        kept = sim._parts.stepper.backend._storage
        results.append((kept.streams, kept.slab_spills, sim.evaluate(case.u).tobytes()))
    assert results == [(False, False, results[0][2]), (True, True, results[0][2])]


@pytest.mark.parametrize("options", [{}, {"dt": 1e-3, "wall_solve": "paper"}])
def test_a_profile_before_any_run_changes_nothing(options):
    (case, profiled), (_, plain) = small_run(**options), small_run(**options)
    assert ("solvers in numpy" if options else "planes") in profiled.profile()
    assert (profiled.time, profiled.steps, profiled.dt) == (0, 0, 0)
    for sim in profiled, plain:
        sim.run(steps=3)
    assert np.array_equal(profiled.evaluate(case.a), plain.evaluate(case.a))


def test_a_profile_charges_each_part_its_own_time(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    _, sim = small_run(dt=1e-3)
    sim.call(lambda _: clock.append(clock.pop() + 3), fc.Every(steps=2))
    sim.run(steps=4)
    profile = sim.profile()
    assert {part: seconds for part, seconds in profile.items() if seconds} == {"output and callbacks": 1.5}
    assert {"lines", "planes", "checks", "step control"} < set(profile)
    assert str(profile).splitlines()[1].split()[-3:] == ["1500.000", "ms", "100.0%"]
