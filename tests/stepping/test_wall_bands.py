"""The stability limit next to walls on which the fields are given."""

import numpy as np
import pytest
import sympy as sp
from library_states import growth_of_noise, with_fixed_step

import fcpde as fc
from fcpde import Eq, dn, dt, lap, x, z
from fcpde.problems import lid_cavity

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|far too long)")


def limit(sim):
    return sim._loop._control.stability.step


def carried(speed, held=True, length=1, time=1, scheme="imex3"):
    """A scalar in a flow along the walls, whose `speed` is a function of the share of the height."""
    box = fc.Domain(x=fc.Periodic(length, 32), z=fc.Walled(length, 25, origin=3 * length, stretch=1.5))
    f = box.scalar("f")
    rate = length**2 / time * lap(f) / 500 - length / time * speed(z / length - 3) * f.diff(x)
    walls = {wall: [Eq(f if held else dn(f), 0)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), rate)], walls), scheme, explicit=[f.diff(x)])
    sim.run(steps=1)
    return sim


def wall_jet(share):
    return sp.exp(-40 * share)


def growth(sim, step):
    """Of noise, in the last 100 of 200 steps."""
    f = sim.problem.domain.scalar("f")
    fixed = with_fixed_step(sim, step, scheme=sim._parts.options.scheme, explicit=sim._parts.options.explicit)
    fixed.set(f, fc.Noise(1, band=(0, 1e4)))
    squares = []
    try:
        for _ in range(2):
            fixed.run(steps=100, progress=False)
            squares.append(fixed.mean(f**2))
    except fc.BlowUpError:
        return np.inf
    return squares[1] / squares[0]


@pytest.mark.parametrize(
    ("speed", "scheme"),
    [(wall_jet, "imex3"), (lambda share: (1 - share) ** 8, "imex35"), (lambda share: 1 - share, "imex3")],
    ids=["thin", "thick", "Couette"],
)
def test_the_limit_is_stable_and_sharp(speed, scheme):
    sim = carried(speed, scheme=scheme)
    assert growth(sim, limit(sim)) < 1 < growth(sim, 1.4 * limit(sim))


def test_a_field_that_is_free_on_the_wall_feels_the_speed_there(monkeypatch):
    # A moving frame would take most of that speed away.
    monkeypatch.setattr("fcpde.stepping.frame.frame_axes", lambda plan: ())
    free = carried(wall_jet, held=False)
    assert growth(free, limit(free)) <= 1
    assert limit(free) < 0.6 * limit(carried(wall_jet))


def test_the_limit_does_not_depend_on_the_units():
    assert limit(carried(wall_jet, length=1e-3, time=7e4)) == pytest.approx(7e4 * limit(carried(wall_jet)), rel=1e-6)


@pytest.mark.slow
def test_under_a_lid(tmp_path):
    side = fc.Walled(1, 32, stretch=1.5)
    sim = fc.Simulation(lid_cavity.declare(fc.Domain(x=side, y=side), 1000), tolerance=0.01)
    sim.run(until=8, progress=False)
    assert growth_of_noise(sim, limit(sim), tmp_path / "state.h5") < 30
    assert growth_of_noise(sim, 1.25 * limit(sim), tmp_path / "state.h5") > 1e6
