"""Fourier continuation on one line, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy.special import j0, j1

from fcpde.bases.line import SIDES, Line, fastest_continuation
from fcpde.fcgram import tables
from fcpde.fcgram.generate import generate


def bessel_error(matching, points, continuation=25):
    line = Line(points, 1.0, 0.0, matching, continuation)
    z = line.coordinates()
    exact = (3 * j0(25 * z) - 25 * j1(25 * z)) * np.exp(3 * z)
    return abs(line.derivative(j0(25 * z) * np.exp(3 * z) - 1) - exact).max() / abs(exact).max()


# Largest error over largest value for the test function of Fontana et al. (2022), from an independent prototype.
@pytest.mark.parametrize(
    ("matching", "points", "expected"),
    [
        *((5, 103, 6.9e-4), (5, 231, 2.8e-5), (5, 487, 1.4e-6)),
        *((7, 103, 2.3e-5), (7, 231, 2.3e-7), (7, 487, 2.8e-9)),
        (10, 103, 2.9e-7),
    ],
)
def test_derivative_table(matching, points, expected):
    assert float(f"{bessel_error(matching, points):.1e}") == expected


@pytest.mark.parametrize(("points", "round_off"), [(231, 4e-10), (487, 2.5e-10)])
def test_derivative_at_the_round_off_floor(points, round_off):
    assert bessel_error(10, points) < round_off


@pytest.mark.parametrize("matching", range(4, 11))
def test_every_shipped_table_differentiates(matching):
    reference = bessel_error(matching, 103)
    # Twice the trend of the table above, which gains a factor of 5 for each order.
    assert reference < 2 * 6.9e-4 / 5 ** (matching - 5)
    for continuation in range(15, 34):
        assert bessel_error(matching, 103, continuation) < 1.1 * reference + 10.0 ** (-continuation / 3)


def test_shipped_table_is_what_the_generator_makes():
    made, shipped = generate(4, 15), tables.load(4, 15)
    assert np.array_equal(made.blend, shipped.blend)
    assert np.allclose(made.projector @ made.projector.T, np.eye(4), rtol=0, atol=1e-15)


def test_other_tables_are_generated_and_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("FCPDE_CACHE", str(tmp_path))
    assert bessel_error(3, 487, 14) < 2e-3
    (path,) = tmp_path.rglob("*.npz")
    written = path.stat().st_mtime_ns
    assert np.array_equal(tables.load.__wrapped__(3, 14).blend, tables.load(3, 14).blend)
    assert path.stat().st_mtime_ns == written
    path.write_bytes(path.read_bytes()[:100])
    assert np.array_equal(tables.load.__wrapped__(3, 14).blend, tables.load(3, 14).blend)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("coefficients", [{1: 1.0}, {2: 1.0}, {1: 1.0, 0: np.array([0.0, 0.5, 5.0])}], ids=str)
def test_wall_values_converge_at_order_d(coefficients, side):
    def error(points):
        line = Line(points, 1.0, 0.0, 5, 25)
        values = np.exp(3 * line.coordinates())
        exact = values[-side]
        values[-side] = np.nan
        data = sum(c * 3**order * exact for order, c in coefficients.items())
        return abs(line.wall_value(values, side, coefficients, data) - exact)

    assert np.log2(error(101) / error(201)) == pytest.approx(5, abs=0.15)


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(strategies.integers(4, 10), strategies.integers(20, 60), strategies.integers(0, 2**32))
def test_mean_is_exact_for_polynomials_below_degree_d(matching, points, seed):
    line = Line(points, 2.0, -1.0, matching, 25)
    polynomial = np.polynomial.Polynomial(np.random.default_rng(seed).normal(size=matching))
    assert line.mean_weights() @ polynomial(line.coordinates()) == pytest.approx(
        polynomial.integ(lbnd=-1)(1) / 2, abs=1e-13
    )


@pytest.mark.parametrize(("points", "size"), [(103, 128), (231, 256), (487, 512), (71, 96), (2023, 2048)])
def test_default_continuation_gives_a_smooth_length(points, size):
    assert points + fastest_continuation(points) == size


@pytest.mark.parametrize("continuation", [15, 25, 33])
def test_an_offset_costs_a_derivative_only_round_off(continuation):
    line = Line(55, 1.0, 0.0, 7, continuation)
    signal = np.sin(line.coordinates())
    assert abs(line.derivative(1e6 + signal) - line.derivative(signal)).max() < 5e-6
