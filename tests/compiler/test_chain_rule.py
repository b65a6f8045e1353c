"""The slopes of formulas, which the stability limit, nonlinear wall conditions and Newton's method all read."""

import numpy as np
import pytest

from fcpde.plan.formula import Formula, number
from fcpde.plan.formula_derivatives import gradients, input_slopes

A = Formula("input", value=0)
B = Formula("input", value=1)


def node(operation, *arguments):
    return Formula(operation, arguments)


def slopes_at(formula, a, b=0.0):
    leaves = {("input", 0): np.array([a]), ("input", 1): np.array([b])}
    slopes = gradients([formula], leaves, 2, 1).ravel()
    for source, slope in input_slopes(formula, leaves).items():
        assert slope == slopes[source]
    return slopes.tolist()


def test_the_slope_at_a_kink_does_not_depend_on_how_it_is_written():
    negated = node("mul", number(-1), A)
    for size in node("Abs", A), node("Abs", negated), node("Max", A, negated):
        assert slopes_at(size, 0.0) == [0, 0]


def test_an_infinite_slope_by_one_input_leaves_that_by_another():
    root = node("pow", A, number(0.5))
    assert slopes_at(node("add", root, node("mul", number(3), B)), 0.0) == [0, 3]


@pytest.mark.parametrize(
    ("name", "at", "exact"),
    [
        ("sin", 1e9, np.cos(1e9)),
        ("tanh", 20.0, np.cosh(20.0) ** -2),
        ("asin", 1 - 2.0**-24, (1 - (1 - 2.0**-24) ** 2) ** -0.5),
        ("erf", 0.5, 2 / np.sqrt(np.pi) * np.exp(-0.25)),
    ],
)
def test_slopes_keep_their_digits(name, at, exact):
    assert slopes_at(node(name, A), at)[0] == pytest.approx(exact, rel=1e-11, abs=0)
