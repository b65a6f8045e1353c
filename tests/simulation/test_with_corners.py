"""The rest of the interface in ducts and closed boxes: what works there, and what is refused."""

import h5py
import numpy as np
import pytest
import sympy as sp
from boxes_with_corners import cube, duct, error, exactly, flow, square, started, stirred, walls_of

import fcpde as fc
from fcpde import Eq, curl, div, dn, dot, dt, ez, grad, lap, t, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("box", [square, duct, cube])
def test_a_resumed_run_is_exact_to_the_bit(box, tmp_path):
    whole = stirred(box())
    resumed = stirred(box())
    whole.run(steps=4)
    whole.save(tmp_path / "half.h5")
    resumed.load(tmp_path / "half.h5")
    for sim in whole, resumed:
        sim.run(steps=4)
    assert whole.time == resumed.time > 0
    for field in whole.problem.domain.fields.values():
        assert np.array_equal(whole.evaluate(field), resumed.evaluate(field))


def test_fields_load_onto_another_grid_and_other_walls(tmp_path):
    problem, exact = flow(duct(), ["velocity"])
    started(problem, exact).save(tmp_path / "coarse.h5")
    for kinds, fields_only in (["velocity"], False), (["velocity", "pressure", "pressure"], True):
        problem, exact = flow(duct(30, stretch=0, periodic=10), kinds)
        (sim := fc.Simulation(problem)).load(tmp_path / "coarse.h5", fields_only=fields_only)
        assert error(sim, *next(iter(exact.items()))) < 2e-6


def test_a_checkpoint_of_other_walls_is_refused(tmp_path):
    fc.Simulation(flow(square(), ["velocity"])[0]).save(tmp_path / "one.h5")
    with pytest.raises(fc.ProblemError, match="differs in the conditions on the lower y wall"):
        fc.Simulation(flow(square(), ["velocity", "velocity", "slope", "velocity"])[0]).load(tmp_path / "one.h5")


def test_output_has_the_true_coordinates_and_the_quantities(tmp_path):
    problem, exact = flow(box := duct(), ["velocity"])
    sim = started(problem, exact, dt=1e-3)
    u = box.vector("u")
    wall = box.walls(y)[1]
    value = exact[u].subs(t, 0)
    quantities = {
        "u": u,
        "flux": fc.WallFlux(y * u.multiply_elementwise(u), wall),
        "mean": fc.Mean(u[0] ** 2, over=(x, z)),
    }
    quantities |= {"point": fc.At(u[2], x=1, y=0.3, z=0.7), "spectrum": fc.Spectrum(u[1], along=x)}
    sim.write(tmp_path / "duct.h5", quantities, fc.Every(steps=2))
    first = {name: sim.evaluate(quantity) for name, quantity in quantities.items()}
    sim.run(steps=2)
    squares = (value[1] ** 2).subs(y, 1)
    points, weights = np.polynomial.legendre.leggauss(20)
    mean = (
        sp.lambdify((x, z), squares)(np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None], (points + 1) / 2)
        @ weights
        / 2
    )
    assert first["flux"] == pytest.approx(mean.mean(), rel=1e-6)
    assert first["point"] == pytest.approx(float(value[2].subs({x: 1, y: 0.3, z: 0.7})), abs=1e-6)
    assert first["spectrum"][1] > 1e12 * first["spectrum"][2:].sum()
    with h5py.File(tmp_path / "duct.h5") as file:
        assert np.array_equal(file["y"][:], box.grid(y)) and file["flux"][0] == first["flux"]
        assert np.array_equal(file["u"][1].T, sim.evaluate(u))
    assert sim.evaluate(quantities["spectrum"]).sum() == pytest.approx(sim.mean(u[1] ** 2), rel=1e-12)


@pytest.mark.parametrize("box", [square, duct, cube])
def test_noise_meets_the_conditions_and_is_the_same_on_a_finer_grid(box):
    values = []
    for n in 24, 32:
        sim = stirred(box(n))
        u, T = (sim.problem.domain.fields[name] for name in "uT")
        assert sim.mean(dot(u, u)) / 2 == pytest.approx(0.1, rel=1e-9)
        assert max(sim.evaluate(residual) for residual in fc.residuals(sim.problem).values()) < 1e-9
        place = {str(symbol): 0.37 for symbol in sim.problem.domain.axes}
        values.append(np.append(sim.evaluate(fc.At(u, **place)), sim.evaluate(fc.At(T, **place))))
    assert abs(values[0] - values[1]).max() < 1e-3 * abs(values[0]).max()


def test_noise_keeps_to_its_band():
    f, sim = scalar(box := square(), lambda f: [Eq(dt(f), lap(f))])
    sim.set(f, fc.Noise(1, band=(7, 7.1)))
    assert sim.mean(dot(grad(f), grad(f))) / sim.mean(f**2) == pytest.approx(5 * np.pi**2, rel=1e-8)
    with pytest.raises(fc.ProblemError, match="no mode of this grid in its band"):
        sim.set(box.scalar("f"), fc.Noise(1, band=(1, 4)))


def scalar(box, equations, conditions=lambda f, wall: [Eq(f, 0)], is_complex=False, **options):
    f = box.scalar("f", complex=is_complex)
    return f, fc.Simulation(
        fc.Problem(box, equations(f), {wall: conditions(f, wall) for wall in walls_of(box)}), **options
    )


MODE = sp.sin(sp.pi * x) * sp.sin(sp.pi * y)
K2 = 2 * sp.pi**2
MEAN = 4 / sp.pi**2
WORKING = {
    "a wave": (lambda f: [Eq(dt(dt(f)), lap(f))], MODE * sp.cos(sp.sqrt(K2) * t)),
    "a complex field": (lambda f: [Eq(dt(f), (1 + sp.I) * lap(f) / 10)], MODE * sp.exp(-(1 + sp.I) * K2 * t / 10)),
    "a factor on dt": (lambda f: [Eq((2 + x) * dt(f), lap(f) + (K2 - 2 - x) * f)], MODE * sp.exp(-t)),
    "a mean": (lambda f: [Eq(dt(f), lap(f) / K2 - fc.Mean(f) * MODE / MEAN)], MODE * sp.exp(-2 * t)),
    "a profile": (
        lambda f: [Eq(dt(f), lap(f) / K2 - fc.Mean(f, over=x) * sp.sin(sp.pi * x) * sp.pi / 2)],
        MODE * sp.exp(-2 * t),
    ),
    "a varying diffusivity": (
        lambda f: [exactly(dt(f) - div((1 + x * y + f**2) * grad(f)) / 9, {f: MODE * sp.cos(t)})],
        MODE * sp.cos(t),
    ),
}


@pytest.mark.parametrize("name", WORKING)
def test_kinds_of_equation_that_work(name):
    equations, exact = WORKING[name]
    f, sim = scalar(square(), equations, is_complex="complex" in name, tolerance=1e-6)
    sim.set(f, exact)
    sim.run(until=0.3)
    assert error(sim, f, exact) < 5e-6


def test_a_steady_equation_whose_coefficients_vary():
    f = (box := square()).scalar("f")
    equation = exactly(div((1 + 3 * x * y) * grad(f)) + 5 * y * f.diff(x), {f: MODE})
    assert error(fc.solve(fc.Problem(box, [equation], {w: [Eq(f, 0)] for w in walls_of(box)})), f, MODE) < 1e-7


def test_random_forcing_has_its_power():
    box = fc.Domain(x=fc.Walled(1, 24), y=fc.Walled(1, 24))
    u = box.vector("u")
    p = box.scalar("p")
    force = box.random_forcing("F", 0.3, (4, 9), vector=True)
    sim = fc.Simulation(
        fc.Problem(box, [Eq(dt(u), force - grad(p)), Eq(div(u), 0)], {w: [Eq(u[w.axis], 0)] for w in walls_of(box)}),
        dt=0.01,
    )
    sim.run(steps=1)
    assert sim.mean(dot(u, u)) / 2 == pytest.approx(0.003, rel=1e-6)


@pytest.mark.slow
def test_transport_through_two_walls_and_a_missing_inflow():
    exact = sp.sin(2 * (x - t) + 3 * (y - 2 * t))

    def start(conditions):
        f, sim = scalar(square(), lambda f: [Eq(dt(f) + f.diff(x) + 2 * f.diff(y), 0)], conditions, tolerance=1e-7)
        sim.set(f, exact)
        sim.run(until=0.7)
        return error(sim, f, exact)

    assert start(lambda f, wall: [] if wall.side else [Eq(f, exact)]) < 3e-6
    with pytest.warns(UserWarning, match=r"carried in through the lower x wall \(x = 0\)"):
        start(lambda f, wall: [Eq(f, exact)] if (wall.coordinate, wall.side) == (y, 0) else [])


@pytest.mark.parametrize("axis", [x, y])
def test_an_under_resolved_axis_is_named(axis):
    f, sim = scalar(square(), lambda f: [Eq(dt(f), lap(f) / 1e6)], lambda f, wall: [Eq(dn(f), 0)], dt=0.01)
    sim.set(f, sp.cos(23 * sp.pi * axis))
    with pytest.warns(UserWarning, match=f"under-resolved along {axis}"):
        sim.run(steps=30)


def vector(conditions, constraint=div):
    u = (box := duct()).vector("u")
    p = box.scalar("p")
    equations = [Eq(dt(u), lap(u) - grad(p)), Eq(constraint(u), 0)]
    fc.Simulation(fc.Problem(box, equations, {wall: conditions(u, p, wall) for wall in walls_of(box)}))


def diffusing(conditions=lambda f, wall: [Eq(f, 0)], **options):
    return scalar(square(), lambda f: [Eq(dt(f), lap(f))], conditions, **options)


def plate(lefts):
    return scalar(square(), lambda f: [Eq(dt(f), -lap(lap(f)))], lambda f, wall: [Eq(left, 0) for left in lefts(f)])


SINGLE = "needs a box with a single walled axis"
REFUSED = {
    "vacuum": (lambda: vector(lambda u, p, wall: [fc.Vacuum(u)]), r"Use PseudoVacuum\(u\)"),
    "a missing wall": (lambda: diffusing(lambda f, wall: [Eq(f, 0)] * (wall.coordinate == y)), "on the lower x wall"),
    "gamma": (lambda: diffusing(lambda f, wall: [Eq(dn(f) + fc.gamma * f, 0)]), SINGLE),
    "collocation": (lambda: diffusing(discretisation="collocation"), SINGLE),
    "the paper's solve": (lambda: diffusing(wall_solve="paper"), SINGLE),
    "an orthotropic plate": (
        lambda: scalar(square(), lambda f: [Eq(dt(f), -f.diff(x, 4) - f.diff(y, 4))]),
        r"must be derivatives of dxx\(f\) \+ dyy\(f\)",
    ),
    "free edges that meet": (lambda: plate(lambda f: [dn(dn(f)), dn(dn(dn(f)))]), "between hinged walls"),
    "a value without flux": (lambda: plate(lambda f: [f, dn(lap(f))]), r"Give f with dn\(f\) or lap\(f\)"),
    "radiation beside an iteration": (
        lambda: scalar(square(), lambda f: [Eq(div((1 + x) * grad(f)), 1)], lambda f, wall: [Eq(dn(f) + f**4, 1)]),
        "Give them a dt",
    ),
    "a jump": (lambda: scalar(square(), lambda f: [Eq(dt(f), div((1 + sp.Heaviside(x - 0.5)) * grad(f)))]), "jump"),
    "a free outlet": (
        lambda: vector(lambda u, p, wall: [Eq(p, 0), *(Eq(dn(along), 0) for along in wall.tangential(u))]),
        "must give a value",
    ),
    "mixed components": (
        lambda: vector(lambda u, p, wall: [Eq(u[0], 0), Eq(u[1] + u[2], 0), Eq(u[1] - u[2], 0)]),
        "cannot be imposed",
    ),
    "too many points": (
        lambda: scalar(fc.Domain(x=fc.Walled(1, 2049), y=fc.Walled(1, 20)), lambda f: [Eq(dt(f), lap(f))]),
        "at most 2048",
    ),
    "a scalar flux": (lambda: fc.WallFlux(x, square().walls(x)[0]), "needs a vector"),
    "another box's wall": (
        lambda: diffusing()[1].evaluate(fc.WallFlux(ez, fc.Domain(x=fc.Walled(2, 20)).walls(x)[1])),
        "not a wall of this",
    ),
    "a current without its potential": (
        lambda: fc.ThinWall(square().scalar("f"), curl(x * ez), 1),
        "the current that it drives",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused(name):
    attempt, message = REFUSED[name]
    with pytest.raises(fc.ProblemError, match=message):
        attempt()
