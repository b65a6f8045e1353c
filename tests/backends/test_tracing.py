"""The array back end keeps to the rules of `fcpde/arrays.py`: JAX can trace a whole step of it into one program."""

import os

import boxes_with_corners as corners
import general_equations
import numpy as np
import pytest
import sympy as sp
from test_backends import RUNS, started

import fcpde as fc
from fcpde import Eq, Mean, advect, div, dn, dt, grad, lap, t, x, y, z

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")]
STEP = 1e-3


def of_lines(name):
    declare, options = RUNS[name]
    return lambda: started(*declare(), **{**options, "backend": "numpy", "dt": STEP})


def general(name):
    def declare():
        case = general_equations.CASES[name]()
        return started(case.problem, case.exact, backend="numpy", scheme="imex2", dt=STEP, **case.options)

    return declare


def manufactured(kind, box, walls):
    return lambda: corners.started(*kind(box(14), walls), backend="numpy", scheme="imex2", dt=STEP)


def duct_with_a_held_flux():
    box = corners.duct(14)
    u, p, G = box.vector("u"), box.scalar("p"), box.uniform("G")
    equations = [Eq(dt(u) + advect(u, u), lap(u) - grad(p) + G * fc.ex), Eq(div(u), 0), Eq(Mean(u[0]), 1 + t)]
    problem = fc.Problem(box, equations, {wall: [fc.NoSlip(u)] for wall in corners.walls_of(box)})
    return started(problem, {u: fc.Noise(0.1)}, backend="numpy", scheme="imex2", dt=STEP)


def system_with_thin_walls():
    box = corners.square(14)
    f, g, h = map(box.scalar, "fgh")
    equations = [Eq(dt(f), lap(f) + g), Eq(lap(g) + h.diff(y) + x * g, f), Eq(lap(h) + g.diff(y), sp.erf(f))]
    walls = {
        wall: [Eq(dn(f), 0), Eq(g, 0), Eq(dn(h) + h, h.diff({x: y, y: x}[wall.coordinate], 2) / 3)]
        for wall in corners.walls_of(box)
    }
    return started(fc.Problem(box, equations, walls), {f: sp.cos(3 * x * y)}, backend="numpy", scheme="euler", dt=STEP)


def closed_scalar():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 16))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), div((1 + f**2) * grad(f)))], {w: [Eq(dn(f), 0)] for w in box.walls(z)})
    return started(problem, {f: sp.cos(x) * sp.cos(sp.pi * z)}, backend="numpy", scheme="imex2", dt=STEP)


GENERAL = "rotation_and_buoyancy", "weighted_constraint", "radiation", "clamped", "varying_poisson_equation"
CASES = {
    **{name: of_lines(name) for name in ("imex2", "periodic", "without dt")},
    **{name: general(name) for name in GENERAL},
    "heat in a cube": manufactured(corners.heat, corners.cube, ["value", "slope", "Robin"]),
    "flow in a square": manufactured(corners.flow, corners.square, ["velocity", "stress", "pressure", "slip length"]),
    "held flux in a duct": duct_with_a_held_flux,
    "system with thin walls": system_with_thin_walls,
    "closed scalar": closed_scalar,
}


@pytest.fixture
def jax():
    if "FCPDE_REQUIRE_JAX" not in os.environ:
        pytest.importorskip("jax")
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def step_of(sim, arrays, velocity):
    """The spectra after one step from the given ones, and the stages' values as the control of the step sees them."""
    stepper = sim._parts.stepper
    stepper.impose_constraints()
    stepper.watch_stages(True)
    stepper.move_frame(np.array(velocity))
    for component, array in enumerate(arrays):
        stepper.fields.state.write(component, array)
    stepper.advance(STEP, STEP)
    return stepper.fields.state.arrays, stepper.stage_values.whole_mean_squares(np.array(stepper.scheme.error_weights))


@pytest.mark.parametrize("name", CASES)
def test_a_traced_step_is_that_of_numpy(jax, name):
    plain, traced = CASES[name](), CASES[name]()
    start = [plain._parts.fields.state.read(component) for component in range(len(plain.plan.components))]
    velocity = [0.7 * (name in ("imex2", "periodic", "held flux in a duct")), 0, 0]
    wanted, wanted_errors = step_of(plain, start, velocity)
    found, errors = jax.jit(lambda arrays: step_of(traced, arrays, velocity))(start)
    fields = plain._parts.fields
    start, wanted, found = (
        [fields.restore(np.asarray(a), c) for c, a in enumerate(own)] for own in (start, wanted, found)
    )
    scale = max(abs(values).max() for values in wanted)
    assert max(abs(new - old).max() for new, old in zip(wanted, start, strict=True)) > 1e-6 * scale
    difference = max(abs(one - other).max() for one, other in zip(found, wanted, strict=True))
    assert difference < 1e-12 * scale
    assert np.sqrt(errors) == pytest.approx(np.sqrt(wanted_errors), abs=1e-12 * scale)
