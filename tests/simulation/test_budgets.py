"""With default settings, equations in flux form keep their totals, and unforced flows never gain energy.

Each seed draws a grid, coefficients and a start. The grids are coarse, and many runs are under-resolved on purpose.
"""

import numpy as np
import pytest
import sympy as sp
from marks import slow_but

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dot, dt, ex, ey, ez, grad, lap, x, y, z

pytestmark = pytest.mark.filterwarnings("ignore:.*(under-resolved|projected)")
# Which axes are walled, and which periodic.
SHAPES = {"slab": ("z", ""), "channel": ("z", "x"), "cavity": ("xz", ""), "duct": ("xz", "y"), "torus": ("", "xz")}


def random_box(shape, random):
    walled, periodic = SHAPES[shape]
    most = 20 if shape == "duct" else 34
    axes = {name: fc.Periodic(1, int(random.integers(6, most - 8))) for name in periodic}
    for name in walled:
        axes[name] = fc.Walled(1, int(random.integers(16, most)), stretch=random.choice([0, 0, 1.2]))
    return fc.Domain(**axes)


def walls_of(box):
    return [wall for name, axis in box.axes.items() if isinstance(axis, fc.Walled) for wall in box.walls(name)]


def random_start(box, random, is_rough):
    """Positive, with a mean of about 1."""
    if is_rough:
        return 0.2 + random.random([axis.n for _, axis in sorted(box.axes.items(), key=str)]) ** 4 * 4
    waves = [sp.cos(2 * sp.pi * name + random.uniform(0, 6)) for name in box.axes]
    return 1 + random.uniform(0.3, 0.8) * sp.Mul(*waves)


def settling(box, f, random):
    """A drift that varies, and is not along the walls."""
    drift = random.uniform(2, 20) * (1 + sp.sin(2 * sp.pi * z) / 2) * ez
    if len(walls_of(box)) > 2:
        drift = random.uniform(2, 20) * ez
    flux = -grad(f) - drift * f
    normals = {x: ex, y: ey, z: ez}
    return [Eq(dt(f) + div(flux), 0)], {wall: [Eq(dot(flux, normals[wall.coordinate]), 0)] for wall in walls_of(box)}


def stirring(box, f, random):
    """A given cellular flow with weak diffusion."""
    along = sp.sin(2 * sp.pi * x) if x in box.axes else 1
    flow = curl(along * sp.sin(2 * sp.pi * z) * ey) if x in box.axes else sp.sin(sp.pi * z) * ez
    equation = Eq(dt(f) + div(flow * f), 10 ** random.uniform(-4, -2) * lap(f))
    return [equation], {wall: [Eq(dn(f), 0)] for wall in walls_of(box)}


def spreading(box, f, random):
    """A diffusivity that depends on the field."""
    equation = Eq(dt(f), div((1 + random.uniform(0.1, 0.5) * f**2) * grad(f)) / 20)
    return [equation], {wall: [Eq(dn(f), 0)] for wall in walls_of(box)}


def by_the_chain_rule(box, f, random):
    """The same kind, with a diffusivity that varies in space too, as sympy's own diff writes it out."""
    k = sp.exp(random.uniform(0.2, 0.5) * f) * (2 + sp.Mul(*(sp.sin(2 * sp.pi * name + 1) for name in box.axes))) / 60
    equation = Eq(dt(f), sum((k * f.diff(name)).diff(name) for name in box.axes))
    return [equation], {wall: [Eq(dn(f), 0)] for wall in walls_of(box)}


def hindered(box, f, random):
    """A drift that is no polynomial in the field, and vanishes on the walls."""
    drift = random.uniform(1, 2) * sp.sin(2 * sp.pi * z) * sp.exp(-f) * ez
    return [Eq(dt(f), div(grad(f) / 50 - drift * f))], {wall: [Eq(dn(f), 0)] for wall in walls_of(box)}


def saturating(box, f, random):
    """A diffusivity that depends on the gradient."""
    squared = random.uniform(0.005, 0.02) * dot(grad(f), grad(f))
    k = 1 + squared / 100 if len(box.axes) == 1 else 1 / sp.sqrt(1 + squared)
    return [Eq(20 * dt(f), sp.pi * div(k * grad(f)))], {wall: [Eq(dn(f), 0)] for wall in walls_of(box)}


FLUXES = {law.__name__: law for law in (settling, stirring, spreading, by_the_chain_rule, hindered, saturating)}
TOTALS = {
    f"{law}-{shape}-{start}": (law, shape, start == "rough")
    for law in FLUXES
    for shape in SHAPES
    for start in ("rough", "smooth")
}
QUICK_TOTALS = "settling-slab-smooth", "settling-cavity-rough", "stirring-channel-rough", "spreading-cavity-rough"


@pytest.mark.parametrize(
    ("source", "wall", "is_closed"),
    [
        (0, lambda f: 3 * f, True),
        (0, lambda f: 2 * f, False),
        (0, lambda f: 3 * f - 1, False),
        (sp.exp(-1e4 * (z - 0.3) ** 2), lambda f: 3 * f, False),
        (sp.Piecewise((-1, z < 0.01), (0, True)), lambda f: 3 * f, False),
    ],
)
def test_a_total_is_kept_only_if_nothing_enters_or_leaves(source, wall, is_closed):
    box = fc.Domain(z=fc.Walled(1, 16))
    f = box.scalar("f")
    walls = {side: [Eq(f.diff(z) + wall(f), 0)] for side in box.walls(z)}
    problem = fc.Problem(box, [Eq(dt(f), 0.1 * lap(f) + 0.3 * f.diff(z) + source * f)], walls)
    assert ("the total of f" in str(fc.Simulation(problem, backend="numpy").plan)) == is_closed


def test_ions_between_blocking_electrodes_keep_their_numbers():
    """The walls' conditions are nonlinear, and the flux holds a field without dt."""
    box = fc.Domain(z=fc.Walled(1, 32, stretch=1))
    positive, negative, potential = map(box.scalar, ["positive", "negative", "potential"])
    fluxes = {
        positive: grad(positive) + positive * grad(potential),
        negative: grad(negative) - negative * grad(potential),
    }
    equations = [
        *(Eq(dt(ion), div(flux)) for ion, flux in fluxes.items()),
        Eq(lap(potential), 30 * (negative - positive)),
    ]
    blocking = [Eq(flux[2], 0) for flux in fluxes.values()]
    sim = fc.Simulation(fc.Problem(box, equations, {wall: [*blocking, Eq(potential, 3 * z)] for wall in box.walls(z)}))
    sim.set(positive, 1)
    sim.set(negative, 1)
    sim.run(until=0.02)
    assert np.ptp(sim.evaluate(positive)) > 1
    assert [sim.mean(positive), sim.mean(negative)] == pytest.approx([1, 1], abs=1e-9)


@pytest.mark.parametrize("name", slow_but(TOTALS, *QUICK_TOTALS))
def test_an_equation_in_flux_form_keeps_its_total(name):
    law, shape, is_rough = TOTALS[name]
    random = np.random.default_rng(list(TOTALS).index(name))
    box = random_box(shape, random)
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, *FLUXES[law](box, f, random)))
    start = random_start(box, random, is_rough)
    sim.set(f, start)
    before = sim.evaluate(f)
    total = sim.mean(f)
    sim.run(until=0.2, steps=100)
    assert abs(sim.evaluate(f) - before).max() > 0.05
    assert sim.mean(f) == pytest.approx(total, rel=1e-6)


ADVECTION = {
    "advective": lambda u: -advect(u, u),
    "rotational": lambda u: cross(u, curl(u)),
    "flux": lambda u: -sp.Matrix([div(u * part) for part in u]),
}
FLOWS = {f"{form}-{shape}": (form, shape) for form in ADVECTION for shape in list(SHAPES)[1:]}


@pytest.mark.parametrize("name", slow_but(FLOWS, "advective-torus", "flux-channel"))
def test_an_unforced_flow_never_gains_energy(name):
    """Nor does the variance of a scalar that it carries grow."""
    form, shape = FLOWS[name]
    random = np.random.default_rng(list(FLOWS).index(name))
    box = random_box(shape, random)
    u = box.vector("u")
    p = box.scalar("p")
    f = box.scalar("f")
    nu = 10 ** random.uniform(-5, -3)
    equations = [
        Eq(dt(u), ADVECTION[form](u) - grad(p) + nu * lap(u)),
        Eq(div(u), 0),
        Eq(dt(f) + advect(u, f), nu * lap(f)),
    ]
    wall = [fc.NoSlip, fc.FreeSlip][random.integers(2)]
    sim = fc.Simulation(fc.Problem(box, equations, {side: [wall(u), Eq(dn(f), 0)] for side in walls_of(box)}))
    sim.set(u, fc.Noise(0.5, band=(5, 20), seed=1))
    sim.set(f, fc.Noise(0.5, band=(5, 20), seed=2))
    budgets = []
    sim.call(lambda sim: budgets.append(sim.mean([dot(u, u), f**2, f])), fc.Every(steps=2))
    sim.run(until=3, steps=600)
    energy, variance, total = np.transpose(budgets)
    assert len(budgets) > 10
    assert np.diff(energy).max() < 0
    assert np.diff(variance).max() < 0
    assert np.ptp(total) < 1e-6
