"""Arrays, noise, and the projection of values that break a constraint.

A broken condition on a derivative starts a boundary layer that is at first thinner than the grid spacing h. With a
fixed dt that costs little: from `z**2` between insulating walls on 39 points, the mean drifts by 2e-9 or less for dt
from 1e-5 to 1e-2. With the adaptive step the error in that case is 5e-6. A nonlinear MHD run that starts with a stress
on free-slip walls differs by 6e-7 between 103 and 205 points. For the best accuracy, start from values that meet every
condition.
"""

import warnings

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, curl, div, dn, dot, dt, ex, ey, grad, lap, x, y, z

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16), y=fc.Periodic(2 * sp.pi, 6), z=fc.Walled(1, 71))
u, p, f = box.vector("u"), box.scalar("p"), box.scalar("f")
SHAPE = 16, 6, 71


@pytest.fixture
def sim():
    equations = [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0), Eq(dt(f), -f)]
    return fc.Simulation(fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in box.walls(z)}), dt=1e-3)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float32, ">f8", np.longdouble])
def test_arrays_of_any_real_type_and_order(sim, dtype):
    values = np.random.default_rng(0).integers(0, 5, SHAPE).astype(dtype)
    for array in values, np.asfortranarray(values), np.repeat(values, 2, axis=1)[:, ::2], values.tolist():
        sim.set(f, array)
        assert abs(sim.evaluate(f) - values).max() < 1e-9


def with_nan():
    values = np.zeros((3, *SHAPE))
    values[1, 2, 3, 4] = np.nan
    return values


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros(SHAPE), r"shape \(16, 6, 71\), but the grid needs \(3, 16, 6, 71\)"),
        (with_nan(), r"u_y is NaN at index \(2, 3, 4\)"),
        (np.zeros((3, *SHAPE), complex), "dtype complex128"),
        (ex / z, r"u_x is infinite at index \(0, 0, 0\)"),
        (1, "vector u"),
        ("sin(x)", "sympy expression"),
        (fc.Noise(1, band=(500, 600)), "no mode"),
    ],
)
def test_a_bad_value_is_named_and_loses_nothing(sim, value, message):
    sim.set(u, z * (1 - z) * ex)
    before = sim.evaluate(u)
    with pytest.raises(fc.ProblemError, match=message):
        sim.set(u, value)
    assert np.array_equal(sim.evaluate(u), before)


def test_projection_gives_the_size_of_its_change(sim):
    given = sp.sin(x) * sp.cos(z) * ex + sp.cos(y) * ex
    with pytest.warns(UserWarning, match="u was projected") as caught:
        sim.set(u, given)
    assert f"by up to {abs(sim.evaluate(u - given)).max():.2g}," in str(caught[0].message)
    assert caught[0].filename == __file__
    assert abs(sim.evaluate(u)[..., [0, -1]]).max() < 1e-12
    assert abs(sim.evaluate(div(u))).max() < 1e-4


@pytest.mark.filterwarnings("error")
def test_components_may_be_set_one_by_one(sim):
    exact = fc.curl(z**2 * (1 - z) ** 2 * sp.sin(x) * fc.ey)
    sim.set(u, exact)
    at_once = sim.evaluate(u)
    sim.set(u, 0)
    for component, value in zip(u, exact, strict=True):
        sim.set(component, value)
    sim.run(steps=0)
    assert abs(sim.evaluate(u) - at_once).max() < 1e-14


def test_noise_has_its_energy_and_band_and_can_be_added(sim):
    base = z * (1 - z) * ex
    sim.set(u, base)
    sim.add(u, fc.Noise(0.02, band=(2, 6.5), seed=3))
    assert sim.mean(dot(u - base, u - base)) / 2 == pytest.approx(0.02)
    spectrum = sim.evaluate(fc.Spectrum(u - base, along=x)).sum(axis=0)
    assert spectrum[5] > 1e-4
    assert spectrum[6:].max() < 1e-28


def between(bottom, top, field, **options):
    """A diffusing scalar, or a Stokes flow, with one condition on each wall."""
    equations = [Eq(dt(f), lap(f))] if field is f else [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)]
    walls = dict(zip(box.walls(z), ([bottom], [top]), strict=True))
    return fc.Simulation(fc.Problem(box, equations, walls), **{"dt": 1e-3, **options})


@pytest.mark.filterwarnings("error:.*projected")
@pytest.mark.parametrize("walls", [fc.FreeSlip, fc.Vacuum, lambda u: Eq(dn(u) + 2 * u, 0)])
def test_a_vector_that_breaks_only_conditions_on_derivatives_is_kept(walls):
    given = curl(z * (1 - z) * sp.sin(x + y) * ey) + z**2 * ex
    collocation, default = (
        between(walls(u), walls(u), u, **method) for method in ({"discretisation": "collocation"}, {})
    )
    collocation.set(u, given)
    collocation.run(steps=0)
    assert abs(collocation.evaluate(u - given)).max() < 1e-13
    default.set(u, given)
    assert abs(default.evaluate(u - given)).max() < 1e-9
    for sim in collocation, default:
        sim.run(steps=10)
    assert abs(default.evaluate(u) - collocation.evaluate(u)).max() < 1e-5


@pytest.mark.filterwarnings("error:.*projected")
@pytest.mark.parametrize(("scheme", "step"), [("imex3", 1e-3), ("rk3", 1e-5)])
def test_insulating_walls_keep_the_heat_of_any_data(scheme, step):
    sim = between(Eq(dn(f), 0), Eq(dn(f), 0), f, scheme=scheme, dt=step)
    sim.set(f, z**2)
    sim.run(until=0.01)
    assert sim.mean(f) == pytest.approx(1 / 3, abs=1e-8)


def test_projection_takes_away_only_the_gradient_in_mean_square():
    sim = between(fc.FreeSlip(u), fc.FreeSlip(u), u)
    kept = curl(z * (1 - z) * sp.sin(x) * ey) + z**2 * ex
    with pytest.warns(UserWarning, match="u was projected"):
        sim.set(u, kept + grad(sp.cos(x) * z**3))
    assert np.sqrt(sim.mean(dot(u - kept, u - kept))) < 1e-8


def test_collocations_projection_leaves_a_broken_derivative_alone():
    sim = between(fc.FreeSlip(u), fc.FreeSlip(u), u, discretisation="collocation")
    kept = curl(z * (1 - z) * sp.sin(x) * ey) + z**2 * ex
    with pytest.warns(UserWarning, match="u was projected"):
        sim.set(u, kept + grad(sp.cos(x) * z**3))
    assert abs(sim.evaluate(u - kept)).max() < 1e-8

    sim = between(Eq(f, 0), Eq(dn(f) + f, 0), f, discretisation="collocation")
    with pytest.warns(UserWarning, match="f was projected"):
        sim.set(f, 1 + z)
    assert abs(sim.evaluate(f - 1 - z)[..., 1:]).max() < 1e-11


@pytest.mark.parametrize(("offset", "signal"), [(0, 1e-9), (300, 1e-3), (1e6, 1e-2)])
def test_a_broken_wall_value_is_noticed_beside_any_offset(offset, signal, recwarn):
    sim = between(Eq(f, offset), Eq(f, offset), f)
    sim.set(f, offset + signal * sp.sin(sp.pi * z))
    assert not recwarn
    with pytest.warns(UserWarning, match="f was projected"):
        sim.set(f, offset + signal * (sp.sin(sp.pi * z) + z / 100))


def free_slip_mhd(points):
    """The flow at t = 0.5, from one that has a stress on the walls."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(sp.pi, 8), z=fc.Walled(1, points))
    u, a, p, phi = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    B, S, sin, cos = curl(a) + fc.ez / 3, sp.sin(sp.pi * z), sp.sin, sp.cos
    equations = [
        Eq(dt(u), fc.cross(u, curl(u)) + fc.cross(curl(B), B) - grad(p) + lap(u) / 100),
        Eq(dt(a), fc.cross(u, B) - grad(phi) + lap(a) / 50),
    ]
    walls = {wall: [fc.FreeSlip(u), fc.PseudoVacuum(a)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [*equations, Eq(div(u), 0), Eq(div(a), 0)], walls), dt=0.005)
    stream = [sin(2 * y) + cos(x + 2 * y), cos(x) + z * sin(x - 2 * y), 3 * sin(x) * cos(2 * y)]
    sim.set(u, curl(S**2 / 10 * sp.Matrix(stream)))
    sim.set(a, curl(S**4 / 100 * sp.Matrix([cos(2 * y) + z * sin(x), sin(x + 2 * y), 5 * cos(x - 2 * y)])))
    sim.run(until=0.5)
    return sim.evaluate(u)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*under-resolved")
def test_a_run_that_starts_with_a_stress_on_free_walls_converges():
    assert abs(free_slip_mhd(103) - free_slip_mhd(205)[..., ::2]).max() < 1e-6


@pytest.mark.parametrize(("length", "offset"), [(32, 0), (1e-5, 300)])
@pytest.mark.parametrize("shape", ["spike", "step", "narrow hump", "random"])
def test_rough_values_keep_their_heat_by_default_and_draw_a_warning_in_collocation(shape, length, offset):
    box, cells = fc.Domain(z=fc.Walled(length, 33)), np.arange(33)
    T, random = box.scalar("T"), np.random.default_rng(0).uniform(size=33)
    values = {"spike": cells == 2, "step": cells < 3, "narrow hump": np.exp(-((cells - 4) ** 2) / 4), "random": random}
    problem = fc.Problem(box, [Eq(dt(T), length**2 * lap(T))], {wall: [Eq(dn(T), 0)] for wall in box.walls(z)})
    with pytest.warns(UserWarning, match="under-resolved along z.*leave out `discretisation`"):
        fc.Simulation(problem, discretisation="collocation").set(T, offset + 1.0 * values[shape])
    sim = fc.Simulation(problem)
    sim.set(T, offset + 1.0 * values[shape])
    heat = sim.mean(T)
    with warnings.catch_warnings(action="ignore"):
        sim.run(until=0.01)
    assert abs(sim.mean(T) - heat) < 1e-12


class Labelled:
    """What `set` reads of a labelled array."""

    def __init__(self, values, *dims):
        self.values, self.dims, self.shape, self.ndim = values, dims, values.shape, values.ndim

    def __array__(self, dtype=None, copy=None):
        return self.values


def test_set_add_and_guesses_follow_the_names_of_axes():
    cube = fc.Domain(x=fc.Periodic(1, 3), y=fc.Periodic(1, 3), z=fc.Periodic(1, 3))
    g, v = cube.scalar("g"), cube.vector("v")
    problem = fc.Problem(cube, [Eq(dt(g), 0), Eq(dt(v), 0)])
    sim = fc.Simulation(problem, backend="numpy")
    values = np.random.default_rng(0).random((3, 3, 3, 3))
    sim.set(g, Labelled(values[0].transpose(1, 2, 0), "y", "z", "x"))
    sim.add(g, Labelled(values[1], "dim_0", "dim_1", "dim_2"))
    assert abs(sim.evaluate(g) - values[0] - values[1]).max() < 1e-14
    sim.set(v, Labelled(values.T, "z", "y", "x", "component"))
    sim.add(v, [Labelled(component.T, "z", "y", "x") for component in values])
    assert abs(sim.evaluate(v) - 2 * values).max() < 1e-14
    solution = fc.solve(problem, guess={g: Labelled(values[0].T, "z", "y", "x")})
    assert abs(solution.evaluate(g) - values[0]).max() < 1e-14


def test_a_record_of_an_output_file_is_set_as_it_was_written(sim, tmp_path):
    xarray = pytest.importorskip("xarray")
    sim.set(u, z * (1 - z) * (sp.sin(y) * ex + sp.cos(x) * ey))
    before = sim.evaluate(u)
    sim.write(tmp_path / "u.h5", {"u": u}, fc.Every(steps=1))
    sim.run(steps=1)
    sim.set(u, -xarray.load_dataset(tmp_path / "u.h5").u[0])
    assert abs(sim.evaluate(u) + before).max() < 1e-9


@pytest.mark.parametrize("names", [("x", "y", "height"), ("x", "x", "z"), ("time", "x", "y", "z"), ("x", "y")])
def test_axes_of_other_names_are_refused(sim, names):
    with pytest.raises(fc.ProblemError, match=r"has the axes .* needs \(x, y, z\), in any order"):
        sim.set(f, Labelled(np.zeros((1, *SHAPE)[-len(names) :]), *names))
