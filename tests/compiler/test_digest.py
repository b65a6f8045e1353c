"""Digests tell different expressions apart, and do not depend on how one is written."""

import itertools

import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, lap, t, x, z
from fcpde.compiler.digest import expression_digest

box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 24, 5))
f = box.scalar("f")
g = box.scalar("g")


def pulse(height, start=0.2, length=1e-9):
    return sp.Piecewise((0, t < start), (height, t < start + length), (0, True))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ((f - 300) ** 3, sp.expand((f - 300) ** 3)),
        (f / (1 + g) + 1, (f + g + 1) / (1 + g)),
        (0.1 * 3 * f, sp.Rational(3, 10) * f),
        (sp.exp(f + 2 * t), sp.exp(f) * sp.exp(t) ** 2),
        (sp.sin(2 * x), 2 * sp.sin(x) * sp.cos(x)),
        (sp.Derivative(f * g, x), f * g.diff(x) + g * f.diff(x)),
        (sp.Piecewise((f, t < 1), (g, True)), sp.Piecewise((g, t >= 1), (f, True))),
    ],
)
def test_equal_expressions_share_a_digest(one, other):
    assert expression_digest(one) == expression_digest(other)


def test_different_expressions_have_different_digests():
    different = [f, g, -f, f + 1e-300, f * (1 + 1e-12), f.diff(x), f.diff(z), abs(f), sp.Max(f, -1e9), sp.sqrt(f**2)]
    different += [f + pulse(1), f + pulse(2), f + pulse(1, start=0.3), f + pulse(1, length=2e-9)]
    different += [f + sp.exp(-1e6 * (t - 5) ** 2), f + sp.exp(-1e6 * (t - 6) ** 2), sp.sin(x), sp.sin(x + 1e-12)]
    for one, other in itertools.combinations(set(different), 2):
        assert expression_digest(one) != expression_digest(other), (one, other)


def test_a_checkpoint_knows_its_problem_however_that_is_written(tmp_path):
    def simulation(equation, top):
        bottom_wall, top_wall = box.walls(z)
        return fc.Simulation(fc.Problem(box, [equation], {bottom_wall: [Eq(f, 0)], top_wall: [top]}), dt=0.1)

    equation = Eq(dt(f), lap(f) - (f - 1) ** 2 + pulse(1))
    top = Eq(f, t * (1 + t))
    simulation(equation, top).save(path := tmp_path / "state.h5")
    simulation(Eq(2 * dt(f) + 2 * f**2, 2 * (lap(f) + 2 * f - 1 + pulse(1))), Eq(3 * f - 3 * t, 3 * t**2)).load(path)
    with pytest.raises(fc.ProblemError, match="differs in the equations"):
        simulation(Eq(dt(f), lap(f) - (f - 1) ** 2 + pulse(2)), top).load(path)
    with pytest.raises(fc.ProblemError, match="differs in the conditions on the top wall"):
        simulation(equation, Eq(f, t * (1 + t) + pulse(1))).load(path)
