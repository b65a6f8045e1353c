"""Linear terms that are inverted by iteration: couplings in boxes with corners, and any diffusivity in any box.

Measured:

- A conductivity exp(3 T), to t = 2: 159 steps. Error: 6.7e-6.
- Hunt's duct at Ha = 500 from noise: 52 steps. Error: 5.1e-6 relative, in the flow rate.
- The same at Ha = 5,000, on 4 x 40 x 36 points: 74 steps. Error: 4.1e-7. That takes 40 s, and is no test.
"""

import warnings

import numpy as np
import pytest
import sympy as sp
from jax_marks import JAX, with_jax
from marks import slow_but

import fcpde as fc
from fcpde import Eq, div, dn, dt, grad, lap, t, x, y, z
from fcpde.core import iterated_terms
from fcpde.errors import ConvergenceError
from fcpde.plan.diffusive_terms import is_switched_on
from fcpde.problems import mhd_duct

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
pi = sp.pi


def error(sim, difference):
    return abs(sim.evaluate(difference)).max()


def iterates(sim):
    return is_switched_on(sim._parts.parameters.leaves)


def on_all(box, *conditions):
    walled = [axis for axis, kind in box.axes.items() if isinstance(kind, fc.Walled)]
    return {wall: list(conditions) for axis in walled for wall in box.walls(axis)}


def square(n=16):
    return fc.Domain(x=fc.Walled(1, n), z=fc.Walled(1, n))


SHAPES = {
    "periodic": lambda: fc.Domain(x=fc.Periodic(2, 16), z=fc.Periodic(2, 16)),
    "channel": lambda: fc.Domain(x=fc.Periodic(2, 16), z=fc.Walled(1, 20)),
    "duct": lambda: fc.Domain(x=fc.Walled(1, 20), y=fc.Periodic(1, 4), z=fc.Walled(1, 20)),
    "cavity": lambda: square(20),
}
FLUXES = {
    "varying": lambda T: (0.5 + 30 * (sp.sin(pi * x) * sp.sin(pi * z)) ** 2) * grad(T),
    "matrix": lambda T: (2 + sp.cos(pi * x)) * sp.Matrix([[10, 0, 9], [0, 1, 0], [9, 0, 10]]) * grad(T),
    "nonlinear": lambda T: (1 + 30 * T**2) * grad(T),
}


def manufactured(box, flux, **options):
    """A scalar that a source keeps on a known course, and its departure from that."""
    T = box.scalar("T")
    exact = sp.sin(pi * x) * sp.sin(pi * z) * sp.cos(t)
    source = exact.diff(t) - div(flux(exact))
    problem = fc.Problem(box, [Eq(dt(T), div(flux(T)) + source)], on_all(box, Eq(T, 0)))
    sim = fc.Simulation(problem, **options)
    sim.set(T, exact.subs(t, 0))
    return sim, T - exact


@pytest.mark.parametrize("shape", slow_but(SHAPES, "periodic", "channel", "cavity"))
@pytest.mark.parametrize("kind", FLUXES)
def test_any_diffusivity_in_any_box_far_beyond_its_explicit_limit(kind, shape):
    sim, difference = manufactured(SHAPES[shape](), FLUXES[kind], dt=0.01, backend="numpy")
    sim.run(steps=4)
    assert iterates(sim)
    assert error(sim, difference) < 2e-5


def conduction(conductivity, n=64, offset=0.0, **options):
    box = fc.Domain(x=fc.Walled(1, n))
    T = box.scalar("T")
    hot, cold = box.walls(x)
    walls = {hot: [Eq(T, offset + 1)], cold: [Eq(T, offset)]}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), div(conductivity(T - offset) * grad(T)))], walls), **options)
    sim.set(T, offset + 1 - x)
    return sim, T - offset


@pytest.mark.parametrize("offset", [0, pytest.param(300, marks=pytest.mark.slow)])
def test_an_exponential_conductivity_settles_in_few_steps(offset):
    """Kirchhoff's transform makes exp(3 T) linear in x. Explicit, that takes 90,000 steps."""
    sim, T = conduction(lambda T: sp.exp(3 * T), offset=offset)
    sim.run(until=2, steps=250)
    assert sim.time == 2
    assert error(sim, T - sp.log(sp.exp(3) * (1 - x) + x) / 3) < 3e-5


def test_a_mild_diffusivity_keeps_its_cheap_split():
    sim, T = conduction(lambda T: 1 + T / 2, n=24)
    while sim.time < 2:
        sim.run(until=2, steps=5)
        assert not iterates(sim)
    assert error(sim, T + T**2 / 4 - 1.25 * (1 - x)) < 3e-9


def test_frozen_diffusion_keeps_the_order_of_the_scheme():
    def flux(T):
        return (1 + 40 * T**8) / 10 * grad(T)

    errors = []
    for step in 0.01, 0.005:
        box = fc.Domain(x=fc.Periodic(2 * pi, 48))
        T = box.scalar("T")
        exact = sp.sin(x) * sp.cos(t)
        equation = Eq(dt(T), div(flux(T)) + exact.diff(t) - div(flux(exact)))
        sim = fc.Simulation(fc.Problem(box, [equation]), "imex2", dt=step, backend="numpy")
        sim.set(T, sp.sin(x))
        sim.run(until=0.1)
        assert iterates(sim)
        errors.append(error(sim, T - exact))
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_a_resumed_run_is_exact(tmp_path):
    first, T = conduction(lambda T: sp.exp(3 * T), n=32)
    first.checkpoint(tmp_path / "state.h5")
    first.run(steps=22)
    assert iterates(first)
    second, same = conduction(lambda T: sp.exp(3 * T), n=32)
    second.load(tmp_path / "state.h5")
    first.run(steps=3)
    second.run(steps=3)
    assert second.time == first.time
    assert (second.evaluate(same) == first.evaluate(T)).all()


def test_a_nonlinear_wall_condition_is_met_within_the_iteration():
    """A given flux q through a conductivity exp(3 T) makes exp(3 T) = 1 + 3 q (1 - x)."""
    box = fc.Domain(x=fc.Walled(1, 48))
    T = box.scalar("T")
    hot, cold = box.walls(x)
    k = sp.exp(3 * T)
    problem = fc.Problem(box, [Eq(dt(T), div(k * grad(T)))], {hot: [Eq(k * dn(T), 6)], cold: [Eq(T, 0)]})
    sim = fc.Simulation(problem, "imex2", dt=0.02)
    exact = sp.log(1 + 18 * (1 - x)) / 3
    sim.set(T, exact + (1 - x) / 1000)
    sim.run(steps=2)
    assert iterates(sim)
    assert error(sim, T - exact) < 5e-4
    assert sim.evaluate(k * T.diff(x))[0] == pytest.approx(-6, abs=5e-10)


def test_a_viscosity_that_varies_along_the_walls():
    box = fc.Domain(x=fc.Periodic(2, 16), z=fc.Walled(1, 24))
    u, p = box.vector("u"), box.scalar("p")
    nu = 16 + 15 * sp.cos(pi * x)
    stream = sp.sin(pi * x) * sp.sin(pi * z) ** 2 * sp.cos(t) / 10
    exact = sp.Matrix([stream.diff(z), 0, -stream.diff(x)])

    def friction(v):
        return sp.Matrix([div(nu * grad(part)) for part in v])

    force = exact.diff(t) - friction(exact)
    equations = [Eq(dt(u), -grad(p) + friction(u) + force), Eq(div(u), 0)]
    sim = fc.Simulation(fc.Problem(box, equations, on_all(box, fc.NoSlip(u))), dt=0.01, backend="numpy")
    sim.set(u, exact.subs(t, 0))
    sim.run(steps=4)
    assert iterates(sim)
    assert error(sim, u - exact) < 1e-5


def oscillating(backend="numpy", **options):
    """A mode of Schrodinger's equation in a square."""
    box = square(20)
    psi = box.scalar("psi", complex=True)
    problem = fc.Problem(box, [Eq(sp.I * dt(psi), -lap(psi))], on_all(box, Eq(psi, 0)))
    sim = fc.Simulation(problem, backend=backend, **options)
    exact = sp.sin(pi * x) * sp.sin(pi * z) * sp.exp(-2 * sp.I * pi**2 * t)
    sim.set(psi, exact.subs(t, 0))
    return sim, psi - exact


@pytest.mark.parametrize("backend", ["llvm", "numpy", JAX])
def test_waves_in_a_cavity_are_implicit_by_default(backend, monkeypatch):
    # The preconditioner is exact for them.
    monkeypatch.setattr(iterated_terms, "MOST_VECTORS", 4)
    sim, difference = oscillating(backend, scheme="imex2", dt=0.005)
    sim.run(steps=10)
    assert iterates(sim)
    assert error(sim, difference) < 1e-3


def test_a_marked_term_that_passes_through_a_solve_without_dt():
    """With lap(g) = -f, the term -1e4 g damps the lowest mode at 1e4 / (2 pi**2), and a source holds it."""
    box = square()
    f, g = box.scalar("f"), box.scalar("g")
    mode = sp.sin(pi * x) * sp.sin(pi * z)
    equations = [Eq(dt(f), lap(f) - 1e4 * g + (2 * pi**2 + 5e3 / pi**2) * mode), Eq(lap(g), -f)]
    sim = fc.Simulation(fc.Problem(box, equations, on_all(box, Eq(f, 0), Eq(g, 0))), dt=0.1, implicit=[g])
    sim.set(f, mode * 1.001)
    sim.run(steps=2)
    assert "they were marked" in str(sim.plan)
    assert error(sim, f - mode) < 5e-7


def duct(Ha, points, **options):
    ny, nz = points
    side = fc.Walled(2, ny, origin=-1, first_cell=0.2 / Ha**0.5)
    across = fc.Walled(2, nz, origin=-1, first_cell=0.4 / Ha)
    box = fc.Domain(x=fc.Periodic(2 * pi, 4), y=side, z=across)
    return fc.Simulation(mhd_duct.declare(box, Ha, 0.01), **options), box.vector("u")


def test_a_moderate_lorentz_force_stays_explicit():
    assert not duct(100, (24, 24), backend="numpy")[0].plan.couplings


@pytest.mark.slow
def test_hunts_duct_at_ha_500_from_noise():
    """The flow rate is from Smolentsev and others, Fusion Eng. Des. 100, 65 (2015)."""
    sim, u = duct(500, (32, 26))
    sim.set(u, fc.Noise(energy=1 / 500**2))
    with warnings.catch_warnings():
        # The grid is made for the steady flow, and not for the noise.
        warnings.filterwarnings("ignore", "u is under-resolved")
        sim.run(until=18 / 500, steps=200)
    assert sim.time == 18 / 500
    assert 4 * sim.mean(u[0]) == pytest.approx(1.405351238e-3, rel=1e-5)


def test_a_held_mean_is_met_within_the_iteration():
    """The source has the shape that a stiff drag needs to keep the lowest mode, so it must have the strength 1."""
    box = fc.Domain(y=fc.Walled(1, 16), z=fc.Walled(1, 16))
    u, G = box.scalar("u"), box.uniform("G")
    mode = sp.sin(pi * y) * sp.sin(pi * z)
    drag = 400 * (1 + y * z)
    equations = [Eq(dt(u), lap(u) - drag * u + G * (2 * pi**2 + drag) * mode), Eq(fc.Mean(u), 4 / pi**2)]
    sim = fc.Simulation(fc.Problem(box, equations, on_all(box, Eq(u, 0))), "imex2", dt=0.05, implicit=[u])
    sim.set(u, mode + sp.sin(2 * pi * y) * sp.sin(pi * z) / 1000)
    sim.run(steps=2)
    assert error(sim, u - mode) < 5e-5
    assert sim.mean(u) == pytest.approx(4 / np.pi**2, abs=5e-14)
    assert sim.mean(G) == pytest.approx(1, abs=1e-5)


def test_terms_become_explicit_again_if_the_step_stays_short():
    sim, _ = conduction(lambda T: sp.exp(3 * T), n=32)
    sim.run(steps=21)
    assert iterates(sim)
    # As if max_dt had held the step since then, up to the next review.
    sim._loop._control._longest = sim._loop._control._state.step = 1e-5
    sim._parts.stepper.clock.steps = 118
    sim.run(steps=4)
    assert not iterates(sim)


def test_an_iteration_that_stalls_is_an_error(monkeypatch):
    monkeypatch.setattr(iterated_terms, "MOST_VECTORS", 1)
    sim, difference = manufactured(SHAPES["channel"](), FLUXES["matrix"], dt=0.01)
    with pytest.raises(ConvergenceError, match="implicit terms of T stalls at a residual of"):
        sim.run(steps=1)
    assert sim.time == 0
    assert error(sim, difference) < 5e-15


@with_jax
def test_the_gradient_through_a_frozen_diffusivity():
    def final(rate, backend):
        box = fc.Domain(x=fc.Walled(1, 24))
        T, a = box.scalar("T"), sp.Symbol("a")
        hot, cold = box.walls(x)
        equation = Eq(dt(T), div(sp.exp(a * T) * grad(T)))
        problem = fc.Problem(box, [equation], {hot: [Eq(T, 1)], cold: [Eq(T, 0)]}, {a: rate})
        sim = fc.Simulation(problem, "imex2", dt=0.002, backend=backend)
        sim.set(T, 1 - x)
        return sim, T, a

    sim, T, a = final(3.5, "jax")
    slope = fc.gradient(sim, fc.Mean(T), [a], until=0.01)[a]
    means = []
    for rate in 3.499, 3.501:
        sim, T, _ = final(rate, "numpy")
        sim.run(until=0.01)
        assert iterates(sim)
        means.append(sim.mean(T))
    assert slope == pytest.approx((means[1] - means[0]) / 0.002, rel=5e-8)
