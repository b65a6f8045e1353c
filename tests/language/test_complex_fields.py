"""Complex fields in expressions, `set`, files and eigenmodes."""

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from sympy import I, exp

import fcpde as fc
from fcpde import Eq, curl, div, dt, ey, grad, lap, t, x, z
from fcpde.cli.main import main

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 32))
A = box.scalar("A", complex=True)
f = box.scalar("f")
schroedinger = fc.Problem(box, [Eq(I * dt(A), -lap(A) - 2 * abs(A) ** 2 * A), Eq(dt(f), 0)])
VALUE = 2 + exp(I * x) / 2
ARRAY = 2 + np.exp(1j * box.grid(x)) / 2


@pytest.fixture
def sim():
    sim = fc.Simulation(schroedinger)
    sim.set(A, VALUE)
    return sim


def test_functions_agree_with_numpy(sim):
    pairs = {
        sp.conjugate(A) * I: 1j * ARRAY.conj(),
        sp.re(A) + sp.im(A) * abs(A): ARRAY.real + ARRAY.imag * abs(ARRAY),
        A**7 / A.diff(x) ** 2: -4 * ARRAY**7 / np.exp(2j * box.grid(x)),
        sp.sqrt(A) + sp.log(A) + A**I: np.sqrt(ARRAY) + np.log(ARRAY) + ARRAY**1j,
        sp.sin(A) + sp.cosh(A) * sp.tanh(A) - sp.tan(A): np.sin(ARRAY) + np.sinh(ARRAY) - np.tan(ARRAY),
        sp.arg(A) + sp.sign(A): np.angle(ARRAY) + ARRAY / abs(ARRAY),
        sp.Piecewise((A, sp.im(A) > 0.1), (0, True)): np.where(ARRAY.imag > 0.1, ARRAY, 0),
        grad(abs(A) ** 2)[0]: -2 * np.sin(box.grid(x)),
    }
    for expression, expected in pairs.items():
        assert abs(sim.evaluate(expression) - expected).max() < 1e-13 * abs(expected).max(), expression
    assert sim.evaluate(abs(A) ** 2).dtype == sim.evaluate(A * sp.conjugate(A)).dtype == float


def test_quantities(sim):
    assert sim.mean(A * exp(-I * x) * I) == pytest.approx(0.5j, abs=1e-15)
    assert sim.evaluate(fc.At(A, x=0.3)) == pytest.approx(2 + np.exp(0.3j) / 2, abs=1e-14)
    assert sim.evaluate(fc.Largest(I * A)) == pytest.approx(2.5, abs=1e-14)
    assert sim.evaluate(fc.Spectrum(A, x))[:3] == pytest.approx([4, 0.25, 0], abs=1e-14)


def test_set_takes_arrays_numbers_noise_and_the_field_itself(sim):
    for value, expected in (1j * ARRAY, 1j * ARRAY), (I * A, -ARRAY), (3 - 1j, 3 - 1j), (ARRAY.real, ARRAY.real):
        sim.set(A, value)
        assert abs(sim.evaluate(A) - expected).max() < 1e-14
    sim.set(A, fc.Noise(0.5))
    assert sim.mean(abs(A) ** 2) == pytest.approx(1, rel=1e-14)
    assert 0.01 < sim.mean(sp.im(A) ** 2) < 0.99


def test_a_plane_wave_and_its_modulational_instability(sim):
    wave = exp(I * (x + t))
    sim.set(A, wave)
    sim.run(until=1)
    assert abs(sim.evaluate(A - wave)).max() < 1e-4
    steady = fc.Problem(box, [Eq(I * dt(A), -lap(A) - 2 * (abs(A) ** 2 - 1) * A)])
    # The rate is k sqrt(4 - k^2), whatever the phase.
    mode = fc.eigenmodes(steady, {A: (3 + 4 * I) / 5}, {x: 1})[0]
    assert mode.rate == pytest.approx(np.sqrt(3), abs=1e-12)
    grown = fc.Simulation(steady, tolerance=1e-7)
    grown.set(A, (3 + 4 * I) / 5)
    mode.add_to(grown, 1e-7)
    before = grown.mean(abs(A - (3 + 4 * I) / 5) ** 2)
    grown.run(until=1)
    assert np.log(grown.mean(abs(A - (3 + 4 * I) / 5) ** 2) / before) / 2 == pytest.approx(np.sqrt(3), abs=1e-6)


def test_files_and_plots_hold_both_parts(sim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim.write("out.h5", {"A": A, "late": fc.TimeAverage(fc.Mean(A)), "size": abs(A)}, fc.Every(steps=1))
    sim.run(steps=2)
    data = xr.load_dataset("out.h5")
    assert set(data) >= {"A.re", "A.im", "late.re", "late.im", "size"}
    assert np.array_equal(data["A.re"][-1] + 1j * data["A.im"][-1], sim.evaluate(A))
    assert main(["plot", "out.h5", "A"]) == 0
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_a_solenoidal_complex_vector_between_walls():
    slab = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 39))
    a = slab.vector("a", complex=True)
    phi = slab.scalar("phi", complex=True)
    equations = [Eq(dt(a), lap(a) / 10 + 2 * I * a - grad(phi)), Eq(div(a), 0)]
    exact = curl(exp(I * x + (2 * I - (1 + sp.pi**2) / 10) * t) * sp.cos(sp.pi * z) * ey)
    sim = fc.Simulation(fc.Problem(slab, equations, {wall: [fc.Conducting(a)] for wall in slab.walls(z)}), dt=0.002)
    sim.set(a, exact)
    sim.run(until=0.2)
    assert abs(sim.evaluate(a - exact)).max() < 1e-6


def test_mistakes(sim):
    attempts = {
        "is complex, and the field is real": lambda: sim.set(f, A),
        "dtype complex128": lambda: sim.set(f, ARRAY),
        "Apply it to abs, re or im": lambda: sim.evaluate(sp.erf(A)),
        "clashes with the complex scalar field 'A'": lambda: box.scalar("A"),
        "real unless declared with complex=True": lambda: fc.Simulation(fc.Problem(box, [Eq(dt(f), I * f)])),
        "f is real, but": lambda: fc.Simulation(fc.Problem(box, [Eq(dt(f), A), Eq(dt(A), f)])),
    }
    for message, attempt in attempts.items():
        with pytest.raises(fc.ProblemError, match=message):
            attempt()
