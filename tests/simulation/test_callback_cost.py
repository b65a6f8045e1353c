"""What a callback that reads and sets a field repeats, and what it must not keep."""

import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
import sympy as sp
from marks import by_each_method

import fcpde as fc
from fcpde import Eq, advect, div, dn, dt, grad, lap, x, y, z
from fcpde.diagnostics import evaluator
from fcpde.discretisations.lines import per_mode
from fcpde.discretisations.lines.fourier import solver as direct
from fcpde.discretisations.lines.wall_system import WallSystem
from fcpde.initial import initial_data
from fcpde.stepping.stability_limit import StabilityLimit

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 39))
f = box.scalar("f")
u = box.vector("u")
p = box.scalar("p")
c = sp.Symbol("c")


def flow(box, conditions=fc.NoSlip, **options):
    u = box.vector("u")
    p = box.scalar("p")
    equations = [Eq(dt(u) + advect(u, u), lap(u) / 100 - grad(p)), Eq(div(u), 0)]
    return fc.Simulation(fc.Problem(box, equations, {wall: [conditions(u)] for wall in box.walls(z)}), **options)


def counted(monkeypatch, owner, name):
    calls = []
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(name) or original(*given, **named))
    return calls


@pytest.mark.parametrize("discretisation", ["collocation", "galerkin"])
def test_a_callback_at_every_step_compiles_and_builds_nothing_twice(discretisation, monkeypatch):
    sim = flow(box, max_dt=1e-3, discretisation=discretisation, backend="numpy")
    sim.set(u, fc.Noise(1e-3))
    sim.call(lambda sim: (sim.set(u, sim.evaluate(u) / 1.01), sim.add(u, u / 99), sim.mean(p)), fc.Every(steps=1))
    sim.run(steps=5)
    owners = (evaluator, "compile_query"), (initial_data, "targets_of"), (WallSystem, "__init__")
    calls = [counted(monkeypatch, *owner) for owner in owners]
    checks = counted(monkeypatch, StabilityLimit, "update")
    sim.run(steps=40)
    assert calls == [[], [], []]
    assert len(checks) == 2


def test_the_queries_kept_are_bounded_and_the_ones_in_use_stay(monkeypatch):
    monkeypatch.setattr(evaluator, "MOST_QUERIES_KEPT", 4)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), 1)]), backend="numpy")
    calls = counted(monkeypatch, evaluator, "compile_query")
    for factor in [*range(2, 10), 2]:
        sim.evaluate(f)
        sim.evaluate(factor * f)
    assert len(calls) == 1 + 9


@pytest.mark.parametrize("discretisation", ["collocation", "galerkin"])
def test_a_projection_follows_a_parameter_of_its_conditions(discretisation):
    problem = fc.Problem(box, [Eq(dt(f), lap(f))], {wall: [Eq(c * f, 6)] for wall in box.walls(z)}, {c: 2})
    sim = fc.Simulation(problem, discretisation=discretisation, backend="numpy")
    sim.set(f, 3)
    sim.set(c, 3)
    with pytest.warns(UserWarning, match="was projected"):
        sim.set(f, 3)
    assert abs(sim.evaluate(c * f)[:, [0, -1]] - 6).max() < 1e-9


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-20, 0), (1e20, 1e24)])
@pytest.mark.parametrize("fault", [1, sp.cos(x), sp.cos(4 * x)])
def test_a_broken_condition_is_noticed_from_the_same_share_of_the_range_on(unit, offset, fault):
    problem = fc.Problem(box, [Eq(dt(f), lap(f))], {wall: [Eq(f, offset)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, backend="numpy")
    for share, count in (0.9e-5, 0), (1.1e-5, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sim.set(f, offset + unit * (sp.sin(sp.pi * z) * sp.cos(2 * x) / 2 + share * fault))
        assert len(caught) == count


@pytest.mark.filterwarnings("ignore:.*was projected")
def test_projecting_in_blocks_gives_the_same_field(monkeypatch):
    def slipping(u):
        return [Eq(u[0], dn(u[0]) / 9), Eq(u[1], sp.cos(x)), Eq(u[2], 0)]

    def projected():
        equations = [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)]
        problem = fc.Problem(box, equations, {wall: slipping(u) for wall in box.walls(z)})
        sim = fc.Simulation(problem, "rk2", 1e-6, backend="numpy")
        sim.set(u, [sp.sin(x) * z, z, sp.cos(2 * x) + z**2])
        sim.run(steps=0)
        return sim.evaluate(u)

    whole = projected()
    for module in direct, per_mode:
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 130)
    assert abs(projected() - whole).max() < 1e-11


def test_a_sudden_fast_flow_from_a_frequent_callback_is_followed(tmp_path):
    line = fc.Domain(x=fc.Periodic(2 * sp.pi, 64))
    f = line.scalar("f")
    speed = line.scalar("speed")

    def run(**checkpoint):
        sim = fc.Simulation(fc.Problem(line, [Eq(dt(f), -speed * f.diff(x)), Eq(dt(speed), 0)]), backend="numpy")
        sim.set(f, sp.sin(x))
        sim.call(lambda sim: sim.set(speed, 0.1 if sim.time < 1 else 100), fc.Every(steps=1))
        sim.call(lambda sim: None, fc.Every(time=1))
        return sim

    sim = run()
    sim.run(until=1.02)
    sim.save(tmp_path / "middle.h5")
    sim.run(until=1.05)
    assert abs(sim.evaluate(f - sp.sin(x - 5.1))).max() < 2e-3
    (resumed := run()).load(tmp_path / "middle.h5")
    resumed.run(until=1.05)
    assert np.array_equal(resumed.evaluate(f), sim.evaluate(f))


@by_each_method(3, 8)
def test_setting_a_large_field_needs_few_copies_of_it(discretisation, bound):
    large = fc.Domain(x=fc.Periodic(2 * sp.pi, 64), y=fc.Periodic(sp.pi, 32), z=fc.Walled(1, 231))
    sim = flow(large, backend="numpy", discretisation=discretisation)
    u = large.vector("u")
    values = sim.evaluate(sp.Matrix([sp.sin(x + 2 * y), 0, z]))
    tracemalloc.start()
    with pytest.warns(UserWarning, match="was projected"):
        sim.set(u, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The new spectra take the place of the old ones, and are no copies.
    state = sum(array.nbytes for array in sim._parts.fields.state.arrays)
    assert peak - state < bound * values.nbytes


def test_a_run_without_files_imports_no_library_that_it_does_not_need():
    script = (
        "import sys, fcpde as fc\n"
        "from fcpde.problems import hartmann\n"
        "box = fc.Domain(z=fc.Walled(1, 39)); f = box.scalar('f')\n"
        "sim = fc.Simulation(fc.Problem(box, [fc.Eq(fc.dt(f), -f)]), backend='numpy')\n"
        "sim.set(f, sim.evaluate(fc.z)); sim.run(steps=1)\n"
        "print(*{'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
