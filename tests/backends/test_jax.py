"""What is particular to the JAX back end. `test_backends.py` compares its results with the others'."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import sympy as sp
from jax_marks import counting_programs, needs_jax, with_jax
from test_backends import RUNS, started

import fcpde as fc
from fcpde import Eq, Mean, advect, div, dn, dot, dt, ex, ez, grad, lap, t, x, z
from fcpde.cli.main import main
from fcpde.errors import ConvergenceError

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|far too long)")
nu, U, Bi = sp.symbols("nu U Bi")
TESTS = Path(__file__).parent.parent


def convection(axis=fc.Periodic, points=(8, 16), **options):
    """A parameter is in each kind of table: the operator, a wall's data, a wall's coefficient, and a product."""
    box = fc.Domain(x=axis(2, points[0]), z=fc.Walled(1, points[1]))
    u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
    equations = [
        Eq(dt(u) + advect(u, u), nu * lap(u) - grad(p) + U * T * ez),
        Eq(div(u), 0),
        Eq(dt(T) + advect(u, T), nu * lap(T)),
    ]
    bottom, top = box.walls(z)
    lid = U * sp.cos(t) * sp.sin(sp.pi * x / 2) ** 2 * ex
    walls = {bottom: [fc.NoSlip(u), Eq(T, U)], top: [Eq(u, lid), Eq(dn(T) + Bi * T, 0)]}
    if axis is fc.Walled:
        walls |= {wall: [fc.NoSlip(u), Eq(dn(T), 0)] for wall in box.walls(x)}
    problem = fc.Problem(box, equations, walls, {nu: 0.05, U: 1, Bi: 2})
    return started(problem, {u: fc.Noise(0.01, seed=1), T: 1 - z}, **options), u, T


@with_jax
@pytest.mark.parametrize(
    ("axis", "points", "options"),
    [(fc.Periodic, (8, 16), {}), (fc.Periodic, (8, 31), {"discretisation": "collocation"}), (fc.Walled, (14, 14), {})],
    ids=["channel", "collocation", "cavity"],
)
def test_other_steps_and_parameters_compile_nothing_and_take_effect(axis, points, options):
    """By collocation, the large viscosity turns some modes into long waves."""
    sims = [convection(axis, points, backend=name, scheme="imex2", dt=0.1, **options) for name in ("jax", "numpy")]

    def run(sim):
        sim.run(until=sim.time + 0.013)
        for symbol, value in (nu, 30), (U, 0), (Bi, 5), (U, 0.3):
            sim.set(symbol, value)
            sim.run(until=sim.time + 0.07)

    (sim, u, T), (plain, *_) = sims
    for own in sim, plain:
        own.run(steps=2)
    with counting_programs() as programs:
        run(sim)
    run(plain)
    assert programs == []
    assert abs(sim.evaluate(u + T * ez) - plain.evaluate(u + T * ez)).max() < 1e-11


@with_jax
def test_a_run_with_its_checks_and_means_keeps_the_state_on_the_device(monkeypatch, tmp_path):
    """It takes the default steps, measures their limit of stability, and moves its frame."""
    from fcpde.device.state import DeviceState

    def run(backend):
        box = fc.Domain(x=fc.Periodic(2, 24), z=fc.Walled(1, 24))
        u, p = box.vector("u"), box.scalar("p")
        equations = [Eq(dt(u) + advect(u, u), lap(u) / 300 - grad(p)), Eq(div(u), 0)]
        sim = fc.Simulation(fc.Problem(box, equations, {w: [fc.FreeSlip(u)] for w in box.walls(z)}), backend=backend)
        sim.set(u, 3 * ex)
        sim.add(u, fc.Noise(0.5, seed=1, band=(0, 20)))
        quantities = {"energy": Mean(dot(u, u)), "probe": fc.At(u, x=1, z=0.3)}
        sim.write(tmp_path / f"{backend}.h5", quantities, fc.Every(steps=5))
        sim.run(steps=0)
        with monkeypatch.context() as patch:
            patch.setattr(DeviceState, "read", pytest.fail)
            patch.setattr(DeviceState, "write", pytest.fail)
            patch.setattr("fcpde.stepping.power_iteration._search", searched)
            sim.run(steps=120)
        assert sim._parts.stepper.frame_velocity.any()
        with h5py.File(tmp_path / f"{backend}.h5") as file:
            return np.column_stack([file["time"], file["energy"], file["probe"]])

    def searched(*arguments, search=fc.stepping.power_iteration._search):
        searches.append(search(*arguments))
        return searches[-1]

    searches = []
    found = run("jax")
    assert searches
    assert abs(found - run("numpy")).max() < 1e-11


@with_jax
def test_a_step_takes_over_the_memory_of_an_earlier_state():
    sim, *_ = convection(backend="jax", scheme="imex2", dt=0.1)
    sim.run(steps=2)
    arrays = sim._parts.fields.state.arrays
    sim.run(steps=3)
    assert all(array.is_deleted() for array in arrays)
    program = sim._parts.stepper.backend.step_program
    assert program.executable.memory_analysis().alias_size_in_bytes >= 2 * sum(array.nbytes for array in arrays)


@with_jax
def test_a_solve_that_fails_raises_its_own_error_and_leaves_the_state():
    box = fc.Domain(z=fc.Walled(1, 16))
    T = box.scalar("T")
    bottom, top = box.walls(z)
    problem = fc.Problem(box, [Eq(dt(T), lap(T))], {bottom: [Eq(T, 0)], top: [Eq(sp.exp(T), 1 - t)]})
    sim = started(problem, {}, backend="jax", scheme="imex2", dt=0.4)
    sim.run(steps=2)
    before = sim.evaluate(T)
    with pytest.raises(ConvergenceError, match=r"wall conditions.*exp\(T\) = 1 - t"):
        sim.run(steps=1)
    assert (sim.evaluate(T) == before).all()
    sim.run(until=0.91)
    assert sim.evaluate(T)[-1] == pytest.approx(np.log(0.09), abs=1e-12)


@with_jax
def test_the_precision_of_the_users_own_jax_is_left_alone():
    import jax.numpy as jnp

    sim, _, T = convection(backend="jax", scheme="imex2", dt=0.1)
    sim.run(steps=1)
    assert sim.evaluate(Mean(T, over=x)).dtype == np.float64
    assert jnp.ones(1).dtype == np.float32


@with_jax
def test_the_plan_names_the_device():
    assert "Run by JAX on " in str(convection(backend="jax")[0].plan)
    assert "JAX" not in str(convection()[0].plan)


@with_jax
def test_too_little_memory_on_the_device_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("fcpde.device.devices.device_memory", lambda: 2e6)
    with pytest.raises(fc.ProblemError, match=r"256 x 40 points needs about \d+ MB on each device, .* may use 2 MB"):
        convection(points=(256, 40), backend="jax")


SHARED_OUT = """
import re, warnings
import jax
import fcpde as fc
from test_backends import RUNS, started

warnings.simplefilter("ignore")
for name in "imex2", "periodic low storage", "held flux in a duct":
    declare, options = RUNS[name]
    problem, start = declare()
    shared, plain = (started(problem, start, backend=backend, **options) for backend in ("jax", "numpy"))
    for sim in shared, plain:
        sim.run(steps=3)
    field = next(iter(start))
    error = abs(shared.evaluate(field) - plain.evaluate(field)).max()
    spectrum = shared._parts.fields.state.arrays[0]
    text = shared._parts.stepper.backend.step_program.executable.as_text()
    print(error, len(spectrum) // len(spectrum.addressable_shards[0].data), "all-to-all" in text, sep="|")
print(shared.plan.device)

declare, options = RUNS["periodic low storage"]
problem, start = declare()
sim = started(problem, start, **options)
u = next(iter(start))
gradient = fc.gradient(sim, fc.Mean(fc.dot(u, u)), u, until=2e-3)[u]
change = 1e-5 * gradient
energies = []
for sign in 1, -1:
    sim = started(problem, start, **options)
    sim.add(u, sign * change)
    sim.run(until=2e-3)
    energies.append(sim.mean(fc.dot(u, u)))
print((energies[0] - energies[1]) / 2 / (3 * (gradient * change).mean()) - 1)
"""


@with_jax
def test_three_devices_share_a_run_and_its_gradient():
    environment = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=3",
        "JAX_PLATFORMS": "cpu",
        "PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS / "backends")]),
    }
    done = subprocess.run([sys.executable, "-c", SHARED_OUT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *runs, device, gradient_error = done.stdout.splitlines()
    errors, parts, exchanges = zip(*(line.split("|") for line in runs), strict=True)
    assert max(map(float, errors)) < 1e-12
    assert parts == ("3", "3", "3")
    assert exchanges[:2] == ("True", "True")
    assert device == "3 devices: the CPU"
    assert abs(float(gradient_error)) < 1e-9


def test_a_missing_jax_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    problem, _ = RUNS["periodic"][0]()
    with pytest.raises(fc.ProblemError, match=r"'jax' needs JAX, which is not installed.*\.\[jax\].*\.\[cuda\]"):
        fc.Simulation(problem, backend="jax")
    with pytest.raises(fc.ProblemError, match=r"gradient needs JAX, which is not installed.*\.\[jax\]"):
        fc.gradient(fc.Simulation(problem), 0, [], until=1)


SCRIPT = """
import fcpde as fc

def main({arguments}):
    box = fc.Domain(x=fc.Periodic(1, 8))
    f = box.scalar("f")
    problem = fc.Problem(box, [fc.Eq(fc.dt(f), -f)])
    print(*(sim._parts.options.backend for sim in (fc.Simulation(problem), fc.Simulation(problem, backend="llvm"))))
    print(locals().get("backend"))
"""


@pytest.mark.parametrize(
    ("arguments", "flag", "printed"),
    [
        ("", "numpy", "numpy llvm\nNone"),
        pytest.param("", "jax", "jax llvm\nNone", marks=needs_jax),
        ("backend: str = ''", "mine", "llvm llvm\nmine"),
    ],
)
def test_the_command_takes_a_back_end_unless_the_script_has_that_flag(
    arguments, flag, printed, tmp_path, capsys, monkeypatch
):
    for name in "__main__", "__mp_main__":
        monkeypatch.setitem(sys.modules, name, sys.modules["__main__"])
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(SCRIPT.format(arguments=arguments))
    assert main(["run", str(tmp_path / "mine.py"), "--backend", flag]) == 0
    assert capsys.readouterr().out.strip() == printed
