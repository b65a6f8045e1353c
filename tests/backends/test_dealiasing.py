"""By default a product of two fields is exact in every mode of the declared grid."""

import numpy as np
import pytest
import sympy as sp
from jax_marks import BACKENDS
from scipy.signal import resample

import fcpde as fc
from fcpde import Eq, dt, x, y, z

pytestmark = pytest.mark.filterwarnings("ignore:.*(under-resolved|far too long)")
WALLED = None
# The points along x, y and z. Ducts of 8 x 8 points and more transform their periodic axis by FFTs.
SHAPES = [(16,), (9,), (2,), (4, 6), (8, 5, 6), (7, 10, 3), (6, 8, WALLED), (10, WALLED, WALLED), (5, WALLED, WALLED)]


def resampled(values, sizes):
    """Band-limited interpolation, or its adjoint, along the first axes."""
    for axis, size in enumerate(sizes):
        values = resample(values, size, axis=axis)
    return values


def without_nyquist(values):
    spectrum = np.fft.fft(values, axis=0)
    spectrum[2 * np.arange(len(values)) == len(values)] = 0
    return np.fft.ifft(spectrum, axis=0).real


def along_x(values):
    numbers = np.fft.fftfreq(len(values), 1 / len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.fft.ifft(1j * numbers * np.fft.fft(values, axis=0), axis=0).real


def rate(shape, product, start, **options):
    """What one step of Euler's scheme adds to g, where dt(g) is a product of f."""
    axes = [fc.Walled(1, 10, matching=5) if n is WALLED else fc.Periodic(2 * sp.pi, n) for n in shape]
    box = fc.Domain(**dict(zip("xyz", axes, strict=False)))
    f, g = box.scalar("f"), box.scalar("g")
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), 0), Eq(dt(g), product(f))]), "euler", 1.0, **options)
    walled = shape.count(WALLED)
    sim.set(f, np.multiply.outer(start, np.ones([10] * walled)))
    sim.run(steps=1)
    return sim.evaluate(g)[..., *[3] * walled]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_square_is_exact_in_every_mode(shape, backend):
    sizes = [n for n in shape if n is not WALLED]
    start = np.random.default_rng(1).normal(size=sizes)
    exact = resampled(resampled(start, [4 * n for n in sizes]) ** 2, sizes)
    assert abs(rate(shape, lambda f: f**2, start, backend=backend) - exact).max() < 1e-9


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_advection_is_exact_in_every_mode_that_has_a_derivative(shape, backend):
    sizes = [n for n in shape if n is not WALLED]
    start = np.random.default_rng(2).normal(size=sizes)
    fine = resampled(without_nyquist(start), [4 * n for n in sizes])
    exact = without_nyquist(resampled(fine * along_x(fine), sizes))
    assert abs(rate(shape, lambda f: f * f.diff(x), start, backend=backend) - exact).max() < 1e-9


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_coefficient_is_sampled_on_the_padded_grid(backend):
    """cos(5 x) cos(4 x) has the modes 1 and 9, and on 12 points 9 is taken for 3."""
    points = np.arange(12) * 2 * np.pi / 12
    grid = np.ix_(points, points, points)
    start = np.cos(4 * grid[0]) + 0 * grid[1] + 0 * grid[2]
    found = rate((12, 12, 12), lambda f: f * (sp.cos(5 * x) + sp.sin(5 * y + 2 * z)), start, backend=backend)
    assert abs(found - np.cos(grid[0]) / 2 - start * np.sin(5 * grid[1] + 2 * grid[2])).max() < 1e-13


def test_the_plan_names_the_grid_of_the_products():
    box = fc.Domain(x=fc.Periodic(1, 32), y=fc.Periodic(1, 84))
    f = box.scalar("f")
    assert "formed on 48 x 128 points" in str(
        fc.Simulation(fc.Problem(box, [Eq(dt(f), f * (f.diff(x) + f.diff(y)))])).plan
    )
