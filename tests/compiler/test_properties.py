"""Random problems converge, and the way that they are written does not matter."""

import random

import numpy as np
import pytest
import sympy as sp
from marks import slow_but
from random_problems import draw, solve

from fcpde import Eq

pytestmark = pytest.mark.filterwarnings("ignore:.*projected")


@pytest.mark.parametrize("seed", range(16))
def test_converges_to_the_manufactured_solution(seed):
    def error(points, steps):
        drawn = draw(seed, points)
        sim = solve(drawn, steps)
        return max(abs(sim.evaluate(field - exact)).max() for field, exact in drawn.outputs.items())

    coarse = error(15, 4)
    fine = error(39, 32)
    assert fine < 1e-6
    assert fine < coarse / 20


def results(drawn, equations=None):
    sim = solve(drawn, 4, until=0.004, equations=equations)
    axes = [sorted(drawn.order, key=str).index(axis) for axis in drawn.order]
    return np.array([sim.evaluate(field).transpose(axes) for field in drawn.outputs])


def rewritten(equation, rng):
    scale = rng.choice([-1, 3, 0.7, sp.pi])

    def sides(difference):
        terms = list(sp.Add.make_args(difference))
        rng.shuffle(terms)
        cut = rng.randint(0, len(terms))
        return scale * sp.Add(*terms[:cut]), -scale * sp.Add(*terms[cut:])

    difference = equation.lhs - equation.rhs
    if isinstance(difference, sp.MatrixBase):
        return Eq(*map(sp.Matrix, zip(*map(sides, difference), strict=True)))
    return sp.Eq(*sides(difference), evaluate=False)


@pytest.mark.parametrize("seed", slow_but(range(100, 108), 100, 101, 102))
def test_rewriting_and_relabelling_change_round_off_only(seed):
    rng = random.Random(seed)
    drawn = draw(seed, 23)
    expected = results(drawn)
    equations = [rewritten(equation, rng) for equation in drawn.equations]
    rng.shuffle(equations)
    assert abs(results(drawn, equations) - expected).max() < 2e-14
    assert abs(results(draw(seed, 23, turn=1 + seed % 2)) - expected).max() < 2e-14
