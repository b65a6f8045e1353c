"""Solves, pressures and projections do not depend on units, offsets, the form of an equation or the order of axes."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, div, dn, dt, grad, lap, t, x, y, z

pytestmark = pytest.mark.filterwarnings("ignore:.*projected")
UNIT_VECTORS = {x: fc.ex, y: fc.ey, z: fc.ez}


@dataclass(frozen=True)
class Frame:
    """One way to write a problem that is given in pure numbers."""

    length: float = 1.0
    time: float = 1.0
    size: float = 1.0
    offset: float = 0.0
    expands: bool = False
    along: sp.Symbol = x
    across: sp.Symbol = z
    stretch: float = 0

    @staticmethod
    def drawn(seed):
        rng = np.random.default_rng(seed)
        length, time, size = (10.0 ** rng.choice([-6, 6], 3) * rng.uniform(1, 2, 3)).tolist()
        along, across = ([x, y, z][index] for index in rng.permutation(3)[:2])
        return Frame(length, time, size, 1e4 * size * (seed % 2), bool(seed % 2), along, across)

    @functools.cached_property
    def box(self):
        axes = {
            self.along: fc.Periodic(2 * self.length, 8),
            self.across: fc.Walled(self.length, 39, stretch=self.stretch),
        }
        return fc.Domain(**{axis.name: line for axis, line in axes.items()})

    def shape(self):
        s, r = self.along / self.length, self.across / self.length
        return (1 + r) ** 2 * (sp.sin(sp.pi * s) + sp.cos(2 * sp.pi * s + r) + sp.cos(3 * r))

    def problem(self, equations, bottom, top):
        equations = [Eq(sp.expand(left), 0) if self.expands else Eq(left, 0) for left in equations]
        return fc.Problem(self.box, equations, dict(zip(self.box.walls(self.across), (bottom, top), strict=True)))

    def read(self, sim, scalar):
        values = sim.evaluate(scalar)
        return values if self.along.name < self.across.name else values.T

    def read_flow(self, sim, u):
        along, across = (u[[x, y, z].index(axis)] for axis in (self.along, self.across))
        return [(self.read(sim, along) - self.offset) / self.size, self.read(sim, across) / self.size]


def helmholtz(frame, screening):
    f, L = frame.box.scalar("f"), frame.length
    own = (f - frame.offset) / frame.size
    equation = L**2 * lap(own) - screening * own - frame.shape()
    bottom = Eq(L * dn(own), 1) if screening else Eq(L * dn(own) + own / 100, 1)
    solution = fc.solve(frame.problem([equation], [bottom], [Eq(dn(f), 0)]))
    return [(frame.read(solution, f) - frame.offset) / frame.size]


def flow_problem(frame, evolved):
    u, p, L, T = frame.box.vector("u"), frame.box.scalar("p"), frame.length, frame.time
    along, across = UNIT_VECTORS[frame.along], UNIT_VECTORS[frame.across]
    force = frame.size / T * frame.shape() * (along + 2 * across)
    momentum = L**2 / T * lap(u) - grad(p) + force
    blowing = frame.size * sp.sin(sp.pi * frame.along / L) * (sp.sin(t / T) if evolved else 1) * across
    equations = [momentum - dt(u) if evolved else momentum, div(u)]
    return frame.problem(equations, [fc.NoSlip(u, frame.offset * along + blowing)], [fc.FreeSlip(u)]), u, p


def stokes(frame):
    problem, u, p = flow_problem(frame, evolved=False)
    solution = fc.solve(problem)
    return [*frame.read_flow(solution, u), frame.read(solution, p) * frame.time / (frame.size * frame.length)]


def projection_pressure_and_noise(frame):
    problem, u, p = flow_problem(frame, evolved=True)
    sim, along = fc.Simulation(problem, dt=frame.time), UNIT_VECTORS[frame.along]
    sim.set(u, (frame.offset + frame.size * frame.shape()) * along)
    results = [*frame.read_flow(sim, u), frame.read(sim, p) * frame.time / (frame.size * frame.length)]
    if (frame.along, frame.across) == (x, z):
        sim.add(u, fc.Noise(frame.size**2, band=(0, 9 / frame.length)))
        results += frame.read_flow(sim, u)
    return results


CASES = {
    "Poisson": functools.partial(helmholtz, screening=0),
    "Helmholtz": functools.partial(helmholtz, screening=0.01),
    "Stokes": stokes,
    "projection": projection_pressure_and_noise,
}


@functools.cache
def reference(case, stretch):
    return CASES[case](Frame(stretch=stretch))


@pytest.mark.parametrize(
    "frame",
    [Frame.drawn(0), Frame.drawn(1), Frame(length=1e-6, time=1e6, size=1e-6)]
    + [pytest.param(Frame.drawn(seed), marks=pytest.mark.slow) for seed in range(2, 8)],
)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("stretch", [0, 1])
def test_the_answer_is_the_same_in_any_frame(case, frame, stretch):
    for found, expected in zip(CASES[case](replace(frame, stretch=stretch)), reference(case, stretch), strict=False):
        # The Galerkin method holds a constant tangential velocity to 3.5e-10 of itself.
        with_offset = 1e-5 if stretch else 1e-7
        assert abs(found - expected).max() < (with_offset if frame.offset else 1e-10) * abs(expected).max()
