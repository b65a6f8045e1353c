"""Stretched axes and their Galerkin basis, against closed forms."""

import numpy as np
import pytest

import fcpde as fc
from fcpde import z
from fcpde.bases.galerkin import COSINES, SINES

MAPS = {"tanh": 1.5, "one-sided": lambda s: np.sinh(2 * s), "interior": lambda s: np.sinh(3 * (s - 0.3))}


def test_the_points_follow_the_formula():
    s = np.linspace(0, 1, 41)
    expected = -1 + 3 * (1 + np.tanh(2 * (2 * s - 1)) / np.tanh(2)) / 2
    assert abs(fc.Domain(z=fc.Walled(3, 41, origin=-1, stretch=2)).grid(z) - expected).max() < 2e-15


def test_a_map_is_scaled_to_fit_between_the_walls():
    s = np.linspace(0, 1, 30)
    points = fc.Walled(2, 30, origin=1, stretch=lambda s: 7 + np.exp(s)).line.coordinates()
    assert abs(points - 1 - 2 * np.expm1(s) / np.expm1(1)).max() < 1e-14


def test_a_uniform_axis_prints_its_spacing_too():
    assert str(fc.Walled(2, 41)).endswith("; spacing 0.05)")


def test_the_first_cell_has_the_size_that_was_asked_for():
    axis = fc.Walled(2, 64, first_cell=5e-4)
    assert np.diff(axis.line.coordinates())[[0, -1]] == pytest.approx(5e-4, rel=1e-10)
    assert repr(axis).endswith(f"spacing 0.0005 to {np.diff(axis.line.coordinates()).max():.3g})")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stretch": -1}, "not negative"),
        ({"stretch": "strong"}, "finite real number"),
        ({"stretch": 8}, "too harsh for 33 points.* at least 4. points"),
        ({"stretch": 1e4}, "points coincide"),
        ({"stretch": lambda s: np.sin(3 * s)}, r"does not increase at s = 0\.52.*adding a multiple of s"),
        ({"stretch": lambda s: s + 3 * np.maximum(s - 0.5, 0)}, "too harsh"),
        ({"stretch": lambda s: 1 / s}, "one finite number"),
        ({"stretch": lambda s: 1.0}, "one finite number"),
        ({"stretch": lambda s: float(s)}, "numpy's functions"),
        ({"first_cell": 0.1}, "at most the uniform spacing, 0.03125"),
        ({"first_cell": 0.01, "stretch": 1}, "only one"),
        ({"stretch": 1, "n": 100_000}, "at most 2048 points"),
    ],
)
def test_a_bad_stretch_is_refused_with_the_cure(options, message):
    with pytest.raises(fc.ProblemError, match=message):
        fc.Walled(**{"length": 1, "n": 33} | options)


@pytest.mark.parametrize("stretch", MAPS.values(), ids=MAPS)
def test_orders_of_convergence(stretch):
    def errors(n):
        line = fc.Walled(1, n, stretch=stretch).line
        x, at = line.coordinates(), np.linspace(0, 1, 77)
        slope = abs(line.derivative(np.sin(9 * x)) - 9 * np.cos(9 * x)).max()
        between = abs(line.transform(np.sin(9 * x)) @ line.series_at(at) - np.sin(9 * at)).max()
        return np.array([slope, between])

    coarse, fine = errors(61), errors(121)
    assert np.log2(coarse[0] / fine[0]) > 5.2
    # Values converge one order faster, down to the round-off of the continuation.
    assert fine[1] < max(coarse[1] / 2**6.5, 2e-9)


@pytest.mark.parametrize("stretch", MAPS.values(), ids=MAPS)
def test_the_functions_are_orthonormal_cosines_and_sines(stretch):
    line = fc.Walled(2, 48, stretch=stretch).line
    assert np.sort(line.wavenumbers()[:48])[:4] == pytest.approx(np.pi / 2 * np.arange(4), abs=1e-8)
    for space in COSINES, SINES:
        values = line.mean_rule.sample(np.eye(50)[1:48], space)
        assert abs((values * line.mean_rule.weights) @ values.T - np.eye(47)).max() < 1e-9


def test_constants_and_the_coordinate_are_exact():
    line = fc.Walled(1, 64, stretch=3).line
    assert not line.derivative(np.full(64, 1e9)).any()
    assert abs(line.derivative(line.coordinates()) - 1).max() < 1e-8
