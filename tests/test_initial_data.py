"""Arrays, noise, and the projection of values that break a constraint."""

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, div, dot, dt, ex, grad, lap, x, y, z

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
    with pytest.raises(fc.ProblemError, match=message):
        sim.set(u, value)
    assert abs(sim.evaluate(u - z * (1 - z) * ex)).max() < 1e-14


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
    for component, value in zip(u, exact, strict=True):
        sim.set(component, value)
    sim.run(steps=0)
    assert abs(sim.evaluate(u - exact)).max() < 1e-14


def test_noise_has_its_energy_and_band_and_can_be_added(sim):
    base = z * (1 - z) * ex
    sim.set(u, base)
    sim.add(u, fc.Noise(0.02, band=(2, 5.5), seed=3))
    assert sim.mean(dot(u - base, u - base)) / 2 == pytest.approx(0.02)
    spectrum = sim.evaluate(fc.Spectrum(u - base, along=x)).sum(axis=0)
    assert spectrum[5] > 1e-4
    assert spectrum[6:].max() < 1e-28
