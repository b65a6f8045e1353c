"""The default method, and the one that a resumed run takes over from its checkpoint."""

import shutil
from pathlib import Path

import general_equations
import h5py
import numpy as np
import pytest
import short_run
import sympy as sp

import fcpde as fc
from fcpde import Eq, dn, dt, lap, t, x, z
from fcpde.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|Resuming)")
FIXTURES = Path(__file__).parent.parent / "fixtures"
PAPER = {"scheme": "imex2", "dealias": "filter", "discretisation": "collocation"}
box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 24))
f = box.scalar("f")
burgers = fc.Problem(box, [Eq(dt(f) + f * f.diff(x), lap(f) / 10)], {wall: [Eq(f, 0)] for wall in box.walls(z)})


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(steps, resume=False, name="run", **options):
    sim = fc.Simulation(burgers, dt=0.01, **options)
    called = []
    sim.set(f, sp.sin(sp.pi * z) * sp.exp(sp.sin(x)))
    sim.write(f"{name}.h5", {"f": f}, fc.Every(steps=1))
    sim.call(lambda sim: called.append(sim.steps), fc.Every(steps=1))
    sim.checkpoint(f"{name}-state.h5", resume=resume)
    sim.run(steps=steps)
    assert called[-1] == steps
    return sim


def test_the_default_is_the_galerkin_method_on_a_padded_grid():
    assert "Between the walls: the Galerkin method\nProducts are formed on 10 x 58" in str(fc.Simulation(burgers).plan)


@pytest.mark.parametrize("method", [PAPER, {"dealias": "2/3"}], ids=["paper", "two thirds"])
def test_a_resumed_run_keeps_the_method_that_it_began_with(method):
    script(6, name="whole", **method)
    script(3, **method)
    script(6, resume=True)
    with h5py.File("whole.h5") as whole, h5py.File("run.h5") as resumed:
        assert np.array_equal(resumed["f"], whole["f"])


def test_a_resumed_run_takes_what_its_script_names():
    whole = script(6, name="whole", **PAPER)
    script(3, **PAPER)
    resumed = script(6, resume=True, discretisation="galerkin", dealias="2/3")
    assert "the Galerkin method" in str(resumed.plan)
    assert "imex2" in repr(resumed)
    assert 0 < abs(resumed.evaluate(f) - whole.evaluate(f)).max() < 0.1


def test_a_released_run_resumes_by_collocation_and_the_filter():
    shutil.copytree(FIXTURES / "v2_adaptive", ".", dirs_exist_ok=True)
    plan = str(short_run.start(None, resume=True).plan)
    assert "collocation, since the checkpoint's run began with it" in plan
    assert "Products are formed on" not in plan


def test_a_new_run_from_a_checkpoint_has_the_default_method():
    script(3, **PAPER)
    sim = fc.Simulation(burgers)
    sim.load("run-state.h5")
    assert str(sim.plan) == str(fc.Simulation(burgers).plan)


def test_a_refused_checkpoint_leaves_the_method_and_the_fields():
    script(3, **PAPER)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f))], burgers.boundaries))
    sim.set(f, z * (1 - z))
    with pytest.raises(fc.ProblemError, match="another problem"):
        sim.checkpoint("run-state.h5", resume=True)
    assert "the Galerkin method" in str(sim.plan)
    assert sim.mean(f) == pytest.approx(1 / 6)


SWEEP = """
import sympy as sp
import fcpde as fc
from fcpde import Eq, dt, lap, z

box = fc.Domain(z=fc.Walled(1, 24))
f = box.scalar("f")
for size in {sizes}:
    problem = fc.Problem(box, [Eq(dt(f), lap(f) - f**2)], {{wall: [Eq(f, 0)] for wall in box.walls(z)}})
    sim = fc.Simulation(problem, dt=0.01, **{options})
    sim.set(f, size * sp.sin(sp.pi * z))
    sim.run(steps={steps})
    print(size, repr(sim.mean(f)))
"""


def test_a_resumed_sweep_knows_its_runs_of_another_method(capsys):
    def last_line(*flags, **settings):
        Path("sweep.py").write_text(SWEEP.format(**settings))
        assert main(["run", "sweep.py", "--checkpoint-every", "100", *flags]) == 0
        return capsys.readouterr().out.splitlines()[-1]

    whole = last_line(sizes=[2], steps=6, options=PAPER)
    last_line("--overwrite", sizes=[1, 2], steps=3, options=PAPER)
    assert last_line("--resume", sizes=[2], steps=6, options={}) == whole


def test_too_many_points_are_refused_with_a_cure_that_works():
    slab = fc.Domain(z=fc.Walled(1, 2049))
    g = slab.scalar("g")
    problem = fc.Problem(slab, [Eq(lap(g), -12)], {wall: [Eq(g, 0)] for wall in slab.walls(z)})
    with pytest.raises(fc.ProblemError, match=r'at most 2048 points.*discretisation="collocation"'):
        fc.Simulation(problem)
    sim = fc.Simulation(problem, discretisation="collocation")
    assert sim.mean(g) == pytest.approx(1, abs=1e-9)
    assert all(sim.evaluate(residual) < 1e-2 for residual in fc.residuals(problem).values())


@pytest.mark.slow
def test_the_galerkin_method_is_accurate_on_its_longest_axis():
    slab = fc.Domain(z=fc.Walled(1, 2048))
    g = slab.scalar("g")
    exact = sp.sin(9 * z) + sp.exp(z)
    equation = Eq(dt(g), lap(g) - lap(exact) + exact**2 - g**2)
    sim = fc.Simulation(fc.Problem(slab, [equation], {wall: [Eq(g, exact)] for wall in slab.walls(z)}), dt=0.1)
    sim.set(g, exact)
    sim.run(steps=10)
    assert abs(sim.evaluate(g - exact)).max() < 1.4e-10


def test_a_pulse_of_heat_through_a_wall_stays():
    slab = fc.Domain(z=fc.Walled(1, 30))
    g = slab.scalar("g")
    bottom, top = slab.walls(z)
    walls = {bottom: [Eq(dn(g) / 50, sp.Piecewise((40, t < 0.05), (0, True)))], top: [Eq(dn(g), 0)]}
    sim = fc.Simulation(fc.Problem(slab, [Eq(dt(g), lap(g) / 50)], walls))
    sim.run(until=1)
    assert sim.mean(g) == pytest.approx(2, rel=1e-6)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_wall_that_starts_with_a_jump_draws_no_warning():
    slab = fc.Domain(z=fc.Walled(1, 49))
    g = slab.scalar("g")
    bottom, top = slab.walls(z)
    sim = fc.Simulation(fc.Problem(slab, [Eq(dt(g), lap(g))], {bottom: [Eq(g, 1)], top: [Eq(g, 0)]}))
    sim.run(until=0.01)
    assert abs(sim.evaluate(g - sp.erfc(z / 0.2))).max() < 2e-5


def test_a_wave_with_weak_diffusion_follows_its_closed_form():
    slab = fc.Domain(z=fc.Walled(1, 39))
    g = slab.scalar("g")
    kappa = sp.Symbol("kappa")
    exact = sp.cos(4 * (z - t)) * sp.exp(-16 * kappa * t)
    walls = {wall: [Eq(g, exact)] for wall in slab.walls(z)}
    sim = fc.Simulation(fc.Problem(slab, [Eq(dt(g) + g.diff(z), kappa * lap(g))], walls, {kappa: 1}))
    sim.set(kappa, 1e-4)
    sim.set(g, exact)
    sim.run(until=3)
    assert abs(sim.evaluate(g - exact)).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "need"),
    [
        ("clamped", "an equation is of fourth order"),
        ("dt_on_a_wall", "a wall condition holds dt"),
        ("radiation", "a wall condition is nonlinear"),
        ("varying_poisson_equation", "equations without dt are coupled, or have varying coefficients"),
        ("weighted_constraint", "a multiplier has a weight"),
    ],
)
def test_collocation_says_what_it_cannot_take(name, need):
    with pytest.raises(fc.ProblemError, match=f'needs the Galerkin method, since {need}.*"collocation" was given'):
        fc.Simulation(general_equations.CASES[name]().problem, discretisation="collocation")
