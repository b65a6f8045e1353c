"""Problems on stretched grids, against closed forms and published values.

Measured errors, beside those in docs/validation.md, at d = 7. The means of the MHD cases are within 2.1e-6, relative.

- Div u and div a in those runs. Reference: 0. Largest error: round-off, 2.5e-16.
- The slowest decay next to each kind of wall. Points, stretch: 32, 1.2. Reference: closed forms. Largest error: 1.7e-10
  relative.
- Poisson and Helmholtz equations, with each kind of condition. Points, stretch: 40, 1.2. Reference: closed form.
  Largest error: 3.1e-8.
- Stokes flow and its pressure. Points, stretch: 40, 1.2. Reference: closed form. Largest error: 6.9e-7 and 1.7e-7.
- An evolving flow and its pressure. Points, stretch: 40, 1.2. Reference: closed form. Largest error: 7.2e-7 and 5.6e-5.

With `dealias="2/3"`, ideal flows keep their energy but for the error of the time scheme. With `rk3` the drift has order
2.99, in MHD and in stratified flow, even once they are far from resolved. In the MHD case it is 1e-6 after 250 steps.
Convection at Ra = 1e8 on 64x55 points stays bounded, and warns that it is under-resolved.
"""

import h5py
import numpy as np
import pytest
import reference_cases
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dot, dt, ex, ez, grad, lap, t, x, z
from fcpde.problems import channel, rayleigh_benard
from fcpde.schemes import SCHEMES

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|far too long)")
WALLS = {
    "Dirichlet": lambda f: f,
    "Neumann": dn,
    "Robin": lambda f: dn(f) + 2 * f,
    "second derivative": lambda f: dn(dn(f)) + 3 * f,
}


def layer(n=40, stretch=1.2, width=2 * sp.pi):
    return fc.Domain(x=fc.Periodic(width, 8), z=fc.Walled(1, n, stretch=stretch))


def conditions(box, left, field, exact):
    def data(wall):
        written = left(field).replace(fc.language.symbols.NormalDerivative, lambda f: wall.outward * f.diff(z))
        return written.subs(field, exact).doit()

    return {wall: [Eq(left(field), data(wall))] for wall in box.walls(z)}


def error(sim, difference):
    return abs(sim.evaluate(difference)).max()


@pytest.mark.parametrize("name", slow_but(reference_cases.CASES, "vacuum"))
def test_reference_case(name):
    case, expected = reference_cases.declare(name, (32, 32, 49), stretch=1.5), reference_cases.CASES[name]
    sim = reference_cases.start(case, dt=0.005)
    sim.run(until=case.given.T)
    for field, values in expected["probes"].items():
        assert abs(reference_cases.probe(sim, getattr(case, field)) - values).max() < 1e-6, field
    for label, value in expected["means"].items():
        assert reference_cases.mean_of(sim, case, label) == pytest.approx(value, rel=1e-5, abs=1e-10), label
    assert max(error(sim, div(case.u)), error(sim, div(case.a))) < 2e-15


def test_the_orr_sommerfeld_mode():
    # Orszag, J. Fluid Mech. 50, 689 (1971).
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(2, 72, origin=-1, stretch=1.2))
    modes = fc.eigenmodes(channel.declare(box, 10_000), {box.vector("u"): (1 - z**2) * ex}, {x: 1})
    assert abs(1j * modes[0].rate - (0.23752649 + 0.00373967j)) < 1e-7


def test_the_onset_of_convection():
    problem = rayleigh_benard.declare(layer(24, 1.0), 1500)
    assert fc.onset(problem, rayleigh_benard.Ra, {x: (2, 4)}).value == pytest.approx(1707.7618, abs=2e-4)


@pytest.mark.parametrize("kind", WALLS)
@pytest.mark.parametrize("screening", [0, 3, -(sp.pi**2) * 4])
def test_poisson_and_helmholtz_equations(kind, screening):
    box = layer()
    f, exact = box.scalar("f"), sp.sin(x) * sp.exp(z) + sp.cos(2 * z) - sp.sin(2) / 2
    if screening < 0 and kind != "Robin":
        # This one is resonant between walls that are alike.
        walls = conditions(box, WALLS["Dirichlet"], f, exact) | dict([conditions(box, dn, f, exact).popitem()])
    else:
        walls = conditions(box, WALLS[kind], f, exact)
    sim = fc.solve(fc.Problem(box, [Eq(lap(f) - screening * f, lap(exact) - screening * exact)], walls))
    assert error(sim, f - exact) < 1e-7


def test_a_stokes_problem_with_its_pressure():
    box = layer()
    u, p = box.vector("u"), box.scalar("p")
    flow, pressure = curl(sp.sin(x) * sp.exp(z) * z * fc.ey) + z**2 * ex, sp.cos(x) * z + z - sp.S.Half
    equations = [Eq(lap(u) - grad(p), lap(flow) - grad(pressure)), Eq(div(u), 0)]
    sim = fc.solve(fc.Problem(box, equations, {wall: [fc.NoSlip(u, flow)] for wall in box.walls(z)}))
    assert error(sim, u - flow) < 5e-6
    assert error(sim, p - pressure) < 1e-6


def test_a_stokes_problem_in_one_dimension():
    box = fc.Domain(z=fc.Walled(1, 24, stretch=1))
    u, p, flow = box.vector("u"), box.scalar("p"), z * (1 - z) * ex + 3 * ez
    equations = [Eq(lap(u) - grad(p), -2 * ex - ez), Eq(div(u), 0)]
    sim = fc.solve(fc.Problem(box, equations, {wall: [fc.NoSlip(u, flow)] for wall in box.walls(z)}))
    assert max(error(sim, u - flow), error(sim, p - z + 0.5)) < 3e-6


def test_a_poisson_problem_without_a_solution_is_refused():
    box = layer()
    f = box.scalar("f")
    with pytest.raises(fc.ProblemError, match="not solvable"):
        fc.solve(fc.Problem(box, [Eq(lap(f), 1)], {wall: [Eq(dn(f), 0)] for wall in box.walls(z)}))


@pytest.mark.parametrize("kind", ["Dirichlet", "Robin"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_wall_data_that_varies_keeps_the_order_of_each_scheme(scheme, kind):
    box = layer(24, 0.5)
    f, exact = box.scalar("f"), sp.cos(x - 9 * t) * (1 + z)
    left = dt(f) + f * f.diff(x) - lap(f) / 200
    problem = fc.Problem(box, [Eq(left, left.subs(f, exact).doit())], conditions(box, WALLS[kind], f, exact))
    errors = []
    for step in 0.01, 0.005:
        sim = fc.Simulation(problem, scheme, step)
        sim.set(f, exact)
        sim.run(until=0.2)
        errors.append(error(sim, f - exact))
    assert np.log2(errors[0] / errors[1]) > SCHEMES[scheme].order - 0.1


@pytest.mark.parametrize(
    ("wall", "k", "rate"),
    [
        (fc.NoSlip, 1, 38.610809410),
        (fc.FreeSlip, 1, 1 + np.pi**2),
        (fc.PseudoVacuum, 1, 1 + np.pi**2),
        (fc.Vacuum, 1, 2.707052976),
    ],
)
def test_the_slowest_decay_for_each_shorthand(wall, k, rate):
    box = layer(32)
    u, p = box.vector("u"), box.scalar("p")
    problem = fc.Problem(box, [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)], {each: [wall(u)] for each in box.walls(z)})
    assert abs(fc.eigenmodes(problem, wavenumbers={x: k}).rates + rate).min() < 1e-9 * rate


def test_the_pressure_of_an_evolving_flow():
    box = layer()
    u, p = box.vector("u"), box.scalar("p")
    flow, pressure = curl(sp.sin(x - t) * z**3 * fc.ey), sp.cos(x) * sp.exp(z)
    left = dt(u) + advect(u, u) + grad(p) - lap(u)
    source = left.subs(dict(zip(u, flow, strict=True)) | {p: pressure}).doit()
    sim = fc.Simulation(
        fc.Problem(box, [Eq(left, source), Eq(div(u), 0)], {w: [fc.NoSlip(u, flow)] for w in box.walls(z)}),
        tolerance=1e-6,
    )
    sim.set(u, flow)
    sim.run(until=0.1)
    assert error(sim, u - flow) < 5e-6
    assert error(sim, p - pressure) < 1e-4


def test_an_ideal_flow_keeps_its_energy_to_the_order_of_the_scheme():
    box = fc.Domain(x=fc.Periodic(2, 12), y=fc.Periodic(2, 9), z=fc.Walled(1, 24))
    u, a, p, phi = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    equations = [
        Eq(dt(u), cross(u, curl(u)) + cross(curl(curl(a)), curl(a)) - grad(p)),
        Eq(dt(a), cross(u, curl(a)) - grad(phi)),
        Eq(div(u), 0),
        Eq(div(a), 0),
    ]
    problem = fc.Problem(box, equations, {wall: [Eq(u[2], 0), fc.Conducting(a)] for wall in box.walls(z)})
    energy, drifts = dot(u, u) + dot(curl(a), curl(a)), []
    for step in 4e-3, 2e-3:
        sim = fc.Simulation(problem, "rk3", step, dealias="2/3")
        sim.set(u, fc.Noise(0.5, seed=1))
        sim.set(a, fc.Noise(0.5, seed=2, of=curl(a)))
        sim.run(steps=0)
        before = sim.mean(energy)
        with pytest.warns(UserWarning, match="under-resolved"):
            sim.run(until=0.5)
        drifts.append(abs(sim.mean(energy) / before - 1))
    assert np.log2(drifts[0] / drifts[1]) == pytest.approx(3, abs=0.1)
    assert drifts[1] < 5e-6


@pytest.mark.parametrize(
    "advection", [advect, lambda u, f: f.applyfunc(lambda each: div(u * each))], ids=["advective", "conservative"]
)
def test_an_ideal_stratified_flow_keeps_its_energy_however_advection_is_written(advection):
    box = fc.Domain(x=fc.Periodic(2, 18), z=fc.Walled(1, 24, stretch=1))
    u, p, b = box.vector("u"), box.scalar("p"), box.scalar("b")
    equations = [
        Eq(dt(u) + advection(u, u), b * ez - grad(p)),
        Eq(div(u), 0),
        Eq(dt(b) + advection(u, b * ez)[2], -u[2]),
    ]
    problem = fc.Problem(box, equations, {wall: [Eq(u[2], 0)] for wall in box.walls(z)})
    energy, drifts = dot(u, u) + b**2, []
    for step in 4e-3, 2e-3:
        sim = fc.Simulation(problem, "rk3", step, dealias="2/3")
        sim.set(u, fc.Noise(0.5, seed=1))
        sim.set(b, fc.Noise(0.5, seed=2))
        before = sim.mean(energy)
        with pytest.warns(UserWarning, match="under-resolved"):
            sim.run(until=0.6)
        drifts.append(abs(sim.mean(energy) / before - 1))
    assert np.log2(drifts[0] / drifts[1]) == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_convection_that_is_far_from_resolved_stays_bounded_and_says_so():
    box = fc.Domain(x=fc.Periodic(2, 64), z=fc.Walled(1, 55))
    sim = fc.Simulation(rayleigh_benard.declare(box, 1e8))
    sim.set(box.scalar("theta"), fc.Noise(1e-4))
    # The unit of time is 1e4 free-fall times.
    with pytest.warns(UserWarning, match="under-resolved"):
        sim.run(until=30e-4)
    assert 0.01 < sim.mean(dot(box.vector("u"), box.vector("u"))) / 1e8 < 1
    assert error(sim, box.scalar("theta")) < 3


def test_noise_has_its_energy_and_meets_the_conditions():
    box = fc.Domain(x=fc.Periodic(2, 12), y=fc.Periodic(2, 8), z=fc.Walled(2, 48, origin=-1, stretch=1.5))
    u, problem = box.vector("u"), channel.declare(box, 100)
    sim = fc.Simulation(problem)
    sim.set(u, fc.Noise(0.3, band=(2, 6)))
    sim.run(steps=0)
    assert sim.mean(dot(u, u)) / 2 == pytest.approx(0.3, rel=1e-13)
    assert 4 < sim.mean(dot(curl(u), curl(u))) / 0.6 < 36
    assert max(sim.evaluate(each) for each in fc.residuals(problem).values()) < 4e-15


def test_quantities_and_files_have_the_true_coordinates(tmp_path):
    box = layer(stretch=lambda s: np.sinh(2 * s))
    f, value = box.scalar("f"), sp.exp(z) * (2 + sp.sin(x))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), 0)]))
    sim.set(f, value)
    assert sim.mean(f) == pytest.approx(2 * (np.e - 1), abs=1e-8)
    assert sim.evaluate(fc.At(f, x=0, z=0.37)) == pytest.approx(2 * np.exp(0.37), abs=1e-8)
    assert sim.evaluate(fc.Spectrum(f, x, at=[0.5]))[:2, 0] == pytest.approx([4 * np.e, np.e / 2], abs=1e-7)
    sim.write(tmp_path / "out.h5", {"f": fc.Mean(f, over=x)}, fc.Every(steps=1))
    sim.run(steps=0)
    with h5py.File(tmp_path / "out.h5") as file:
        assert abs(file["z"][:] - np.sinh(2 * np.linspace(0, 1, 40)) / np.sinh(2)).max() < 1e-15
        assert abs(file["f"][0] - 2 * np.exp(file["z"][:])).max() < 1e-13


def mhd(n, stretch, **options):
    case = reference_cases.declare("vacuum", (8, 6, n), stretch=stretch)
    return case, fc.Simulation(case.problem, **options)


def test_checkpoints_resume_exactly_and_move_between_grids(tmp_path):
    case, whole = mhd(49, 1.5)
    for field, value in case.start.items():
        whole.set(field, value)
    whole.run(steps=4)
    whole.save(tmp_path / "stretched.h5")
    probe = fc.At(case.b, x=1, y=2, z=0.1)
    expected = whole.evaluate(probe)
    for name, (_, other) in {"uniform.h5": mhd(103, 0), "back.h5": mhd(57, 1.2)}.items():
        other.load(tmp_path / ("stretched.h5" if name == "uniform.h5" else "uniform.h5"))
        assert abs(other.evaluate(probe) - expected).max() < 5e-6
        other.save(tmp_path / name)
    _, resumed = mhd(49, 1.5)
    resumed.load(tmp_path / "stretched.h5")
    for sim in whole, resumed:
        sim.run(steps=4)
    assert np.array_equal(whole.evaluate(case.u), resumed.evaluate(case.u))


def test_a_checkpoint_is_read_in_the_eigenfunctions_that_it_holds(tmp_path):
    case, sim = mhd(30, 1.5)
    sim.set(case.u, fc.Noise(1.0))
    sim.save(tmp_path / "state.h5")
    with h5py.File(tmp_path / "state.h5", "r+") as file:
        # As another machine might have it: in another order, and with other signs.
        order, signs = np.r_[0, 29:0:-1], np.r_[1, np.resize([1, -1], 29)]
        table = file["eigenfunctions"][:][:, order]
        file["eigenfunctions"][:] = np.vstack([table[0], table[1:] * signs])
        file["coefficients"][..., :30] = file["coefficients"][:][..., order] * signs
    _, other = mhd(30, 1.5)
    other.load(tmp_path / "state.h5")
    assert abs(other.evaluate(curl(case.u)) - sim.evaluate(curl(case.u))).max() < 1e-9


def test_reading_and_setting_a_field_again_and_again_amplifies_nothing():
    case, sim = mhd(40, 3)
    sim.set(case.u, fc.Noise(1.0))
    before = sim.evaluate(case.u)
    for _ in range(60):
        sim.set(case.u, sim.evaluate(case.u))
    assert abs(sim.evaluate(case.u) - before).max() < 5e-4


def test_threads_change_no_bit():
    results = []
    for threads in 1, 3:
        case = reference_cases.declare("conducting", (24, 24, 33), stretch=1.5)
        sim = reference_cases.start(case, threads=threads)
        sim.run(steps=3)
        results.append(sim.evaluate(case.a))
    assert np.array_equal(*results)


def test_collocation_runs_only_if_it_is_asked_for():
    def line(box, **options):
        return str(fc.Simulation(rayleigh_benard.declare(box, 1e4), backend="numpy", **options).plan).splitlines()[1]

    assert line(layer()) == line(layer(stretch=0)) == "Between the walls: the Galerkin method"
    for options in {"discretisation": "collocation"}, {"wall_solve": "paper", "scheme": "rk2"}:
        assert f"collocation, since {next(iter(options))}=" in line(layer(stretch=0), **options)
        with pytest.raises(fc.ProblemError, match="Collocation needs a uniform grid"):
            line(layer(), **options)


@pytest.mark.parametrize("sides", [None, fc.Walled(1, 20)], ids=["channel", "square"])
@pytest.mark.parametrize("kind", ["complex", "nonlinear"])
def test_an_explicit_second_derivative_is_stable_at_short_steps(kind, sides):
    box = fc.Domain(x=sides, z=fc.Walled(1, 28, stretch=0.5))
    f, exact = box.scalar("f", complex=kind == "complex"), sp.exp(-fc.t) * sp.sin(sp.pi * z)
    exact *= sp.sin(sp.pi * x) if sides else 1
    diffusivity = 1 + 3 * sp.I if kind == "complex" else 0.1 + 3 * (f - 1) ** 2
    left = dt(f) - fc.div(diffusivity * fc.grad(f)) / 10
    walls = {wall: [Eq(f, 0)] for axis in box.axes for wall in box.walls(axis)}
    sim = fc.Simulation(fc.Problem(box, [Eq(left, left.subs(f, exact).doit())], walls), dt=1e-5)
    sim.set(f, exact)
    sim.run(steps=100)
    assert abs(sim.evaluate(f - exact)).max() < (5e-8 if sides else 1e-9)
