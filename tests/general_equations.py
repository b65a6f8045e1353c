"""Problems with closed forms, one for each kind of equation and wall condition beyond diffusion and products.

Each is declared for a `Shape`: a channel, a duct or a cavity. It runs on all back ends and on two ranks, and resumes to
the bit. In a channel:

- `imex2`. Order in time: 1.9 to 2.0.
- `rk3`, where the terms are not stiff. Order in time: 3.
- `imex3`. Order in time: 2.8 or more. Where forcing meets stiff diffusion on a wall it falls to 2.3, and to 1.9 with a
  fourth derivative. Largest error: 1.2e-6 at dt = 0.0025, and 2.4e-4 with the adaptive step.

The vorticity on a no-slip wall is the least accurate: 7.2e-6 and 2.6e-3. The back ends agree to 3.4e-14.
"""

from typing import NamedTuple

import sympy as sp
from boxes_with_corners import walls_of
from sympy import I, cos, exp, pi, sin

import fcpde as fc
from fcpde import Eq, Mean, advect, cross, curl, div, dn, dt, ex, ey, ez, grad, lap, t, x, y, z
from fcpde.language.expressions import components


class Case(NamedTuple):
    """`exact` gives what is set at the start, and `derived` what is only compared."""

    problem: fc.Problem
    exact: dict
    derived: dict
    options: dict


class Shape(NamedTuple):
    """Waves travel along X. Each box spans 2 pi along x, and 1 along the other axes."""

    name: str
    X: sp.Expr

    def box(self, nx=12):
        if self.name == "channel":
            return layer(nx=nx)
        if self.name == "duct":
            return fc.Domain(x=fc.Periodic(2 * pi, nx), y=fc.Walled(1, 16), z=fc.Walled(1, 24))
        return fc.Domain(x=fc.Walled(2 * pi, 3 * nx), z=fc.Walled(1, 24))


CHANNEL = Shape("channel", x)
SHAPES = {shape.name: shape for shape in (CHANNEL, Shape("duct", x + y), Shape("cavity", x))}
CASES = {}
# The first two have no walls. In a cavity the walls decide the flux.
DOES_NOT_APPLY = {"dispersion": {"duct", "cavity"}, "constant_power": {"duct", "cavity"}, "held_flux": {"cavity"}}


def with_corners():
    """The name of each case, with that of a duct or a cavity."""
    pairs = [(name, shape) for name in CASES for shape in ("duct", "cavity")]
    return [(name, shape) for name, shape in pairs if shape not in DOES_NOT_APPLY.get(name, ())]


def one_shape_each():
    """For the dearer tests, the cases take ducts and cavities in turn."""
    shapes = {}
    for name, shape in with_corners():
        shapes.setdefault(name, []).append(shape)
    return [(name, own[index % len(own)]) for index, (name, own) in enumerate(shapes.items())]


def case(function):
    CASES[function.__name__] = function
    return function


def ring(n=16):
    return fc.Domain(x=fc.Periodic(2 * pi, n))


def layer(n=28, stretch=0, nx=12):
    return fc.Domain(x=fc.Periodic(2 * pi, nx), z=fc.Walled(1, n, stretch=stretch))


def at(expression, exact):
    values = {f: v for key, value in exact.items() for f, v in zip(components(key), components(value), strict=True)}
    return expression.subs(values).doit()


def forced(left, exact):
    return Eq(left, at(left, exact))


def on_walls(box, exact, *lefts, axes=(x, y, z)):
    """Each left side is a function of the outward derivative."""

    def condition(left, wall):
        return Eq(left(dn), at(left(lambda f: wall.outward * f.diff(wall.coordinate)), exact))

    return {wall: [condition(left, wall) for left in lefts] for wall in walls_of(box) if wall.coordinate in axes}


def given(box, exact, *fields):
    """Their values, on all the walls."""
    return on_walls(box, exact, *(lambda dn, field=field: field for field in fields))


def conducting_sides(box, exact, a, phi):
    sides = [wall for wall in walls_of(box) if wall.coordinate != z]
    return {wall: [forced(left, exact) for left in (phi, *wall.tangential(a))] for wall in sides}


def made(box, equations, walls, exact, derived=None, **options):
    return Case(fc.Problem(box, equations, walls), exact, derived or {}, options)


@case
def dispersion():
    f = (box := ring()).scalar("f")
    exact = {f: sin(2 * x + 3 * t) + cos(x - t)}
    return made(box, [forced(dt(f) + f * f.diff(x) + f.diff(x, 3), exact)], {}, exact, implicit=[f.diff(x, 3)])


@case
def rotation_and_buoyancy(shape=CHANNEL):
    box = shape.box()
    u = box.vector("u")
    p = box.scalar("p")
    b = box.scalar("b")
    exact = {u: curl(sin(shape.X - 3 * t) * sin(pi * z) ** 2 * ey) / 5 + cos(x + 2 * t) * z * (1 - z) * ey}
    exact[b] = cos(shape.X - 4 * t) * z * (1 - z)
    momentum = dt(u) + advect(u, u) + 5 * cross(ez, u) + grad(p) - 3 * b * ez - lap(u) / 50
    equations = [forced(momentum, exact | {p: sp.S.Zero}), Eq(div(u), 0), forced(dt(b) + 3 * u[2] - lap(b) / 50, exact)]
    return made(box, equations, given(box, exact, u, b), exact, implicit=[u, b])


@case
def varying_viscosity(shape=CHANNEL):
    box = shape.box()
    u = box.vector("u")
    p = box.scalar("p")
    nu = exp(2 * z) / 100
    stress = sp.Matrix([div(nu * (grad(u[i]) + u.diff(c))) for i, c in enumerate((x, fc.y, z))])
    exact = {u: curl(sin(shape.X - 3 * t) * z**2 * (1 - z) ** 2 * ey) + cos(4 * t) * z * (1 - z) * ex}
    equations = [forced(dt(u) + grad(p) - stress, exact | {p: sp.S.Zero}), Eq(div(u), 0)]
    return made(box, equations, given(box, exact, u), exact, implicit=[lap(u)])


@case
def chemical_potential(shape=CHANNEL):
    box = shape.box(nx=16)
    c = box.scalar("c")
    mu = box.scalar("mu")
    exact = {c: cos(shape.X - 5 * t) * cos(pi * z) / 2}
    derived = {mu: at(c**3 - c - lap(c) / 10, exact)}
    equations = [forced(dt(c) - lap(mu) / 100, exact | derived), Eq(mu, c**3 - c - lap(c) / 10)]
    return made(
        box,
        equations,
        on_walls(box, exact | derived, lambda dn: dn(c), lambda dn: dn(mu)),
        exact,
        implicit=[lap(mu), lap(c)],
    )


@case
def vorticity_with_no_slip(shape=CHANNEL):
    box = shape.box()
    w = box.scalar("w")
    psi = box.scalar("psi")
    derived = {psi: sin(shape.X - 4 * t) * z**2 * (1 - z) ** 2 + cos(3 * t) * z**2 * (1 - z) ** 2}
    exact = {w: at(-lap(psi), derived)}
    equations = [forced(dt(w) + advect(curl(psi * ey), w) - lap(w) / 100, exact | derived), Eq(lap(psi), -w)]
    return made(box, equations, on_walls(box, derived, lambda dn: psi, lambda dn: dn(psi)), exact, derived)


@case
def stream_function(shape=CHANNEL):
    psi = (box := shape.box()).scalar("psi")
    exact = {psi: sin(shape.X - 4 * t) * z**2 * (1 - z) ** 2}
    left = dt(lap(psi)) + advect(curl(psi * ey), lap(psi)) - lap(lap(psi)) / 100
    return made(box, [forced(left, exact)], on_walls(box, exact, lambda dn: psi, lambda dn: dn(psi)), exact)


@case
def operator_under_dt(shape=CHANNEL):
    f = (box := shape.box()).scalar("f")
    exact = {f: sin(shape.X - 4 * t) * sin(pi * z)}
    left = dt(f - lap(f) / 10) + f * f.diff(x) - lap(f) / 50
    return made(box, [forced(left, exact)], given(box, exact, f), exact)


@case
def solenoidal_operator_under_dt(shape=CHANNEL):
    box = shape.box()
    a = box.vector("a")
    phi = box.scalar("phi")
    exact = {a: curl(sin(shape.X - 4 * t) * cos(pi * z) * ey) + cos(x + 3 * t) * sin(pi * z) * ey}
    derived = {phi: cos(shape.X - t) * sin(pi * z)}
    left = dt(a + curl(curl(a)) / 10) + cross(curl(a), ex) * z + grad(phi) - lap(a) / 50
    walls = {wall: [fc.Conducting(a)] for wall in box.walls(z)} | conducting_sides(box, exact | derived, a, phi)
    return made(box, [forced(left, exact | derived), Eq(div(a), 0)], walls, exact, derived)


@case
def factors_on_dt(shape=CHANNEL):
    box = shape.box()
    f = box.scalar("f")
    rho = box.scalar("rho")
    exact = {rho: 2 + z * cos(4 * t), f: sin(shape.X - 3 * t) * z * (1 - z)}
    equations = [forced(dt(rho * f) - lap(f) / 50, exact), forced((1 + z) * dt(rho), exact)]
    return made(box, equations, given(box, exact, f), exact)


@case
def second_derivative_in_time(shape=CHANNEL):
    f = (box := shape.box()).scalar("f")
    wave = sin(shape.X - 4 * t) * sin(pi * z)
    equation = forced(dt(dt(f)) + dt(f) + sin(f) - lap(f) / 100, {f: wave})
    return made(box, [equation], given(box, {f: wave}, f), {f: wave, dt(f): wave.diff(t)})


def anelastic(shape, momentum):
    box = shape.box()
    u = box.vector("u")
    p = box.scalar("p")
    rho = (2 - z) ** 2
    exact = {u: curl(sin(shape.X - 4 * t) * z**2 * (1 - z) ** 2 * ey) / rho}
    derived = {p: cos(x) * exp(z) + z - sp.S.Half}
    equations = [forced(momentum(u, p, rho), exact | derived), Eq(div(rho * u), 0)]
    return made(box, equations, given(box, exact, u), exact, derived)


@case
def weighted_constraint(shape=CHANNEL):
    return anelastic(shape, lambda u, p, rho: dt(u) + advect(u, u) + grad(p) - lap(u) / 50)


@case
def weighted_momentum(shape=CHANNEL):
    return anelastic(shape, lambda u, p, rho: rho * (dt(u) + advect(u, u)) + grad(p) - rho * lap(u) / 50)


@case
def complex_field(shape=CHANNEL):
    A = (box := shape.box()).scalar("A", complex=True)
    wave = exp(I * (shape.X - 4 * t)) * (1 + z)
    left = dt(A) - (1 + I / 2) * lap(A) / 100 + (1 - 2 * I) * abs(A) ** 2 * A / 4 + sp.conjugate(A) + I * sp.re(A)
    source = left.subs(abs(A), 1 + z).subs(sp.re(A), cos(shape.X - 4 * t) * (1 + z)).subs(A, wave).doit()
    return made(box, [Eq(left, source)], on_walls(box, {A: wave}, lambda dn: dn(A) + I * A), {A: wave})


@case
def mean_field(shape=CHANNEL):
    box = shape.box()
    f = box.scalar("f")
    G = box.uniform("G")
    wave = sin(shape.X - 4 * t) * sin(pi * z)
    profile = cos(3 * t) * sin(pi * z)
    exact = {f: wave + profile, G: sin(3 * t)}
    local = dt(f) - lap(f) / 50 + G * f
    source = at(local, exact) + (sin(pi * z) ** 2 / 2 + profile**2).diff(z) * exact[f]
    equations = [Eq(local + Mean(f**2, over=x).diff(z) * f, source), Eq(dt(G), 3 * pi / 2 * Mean(f))]
    return made(box, equations, given(box, exact, f), exact)


@case
def constant_power():
    box = ring()
    f = box.scalar("f")
    G = box.uniform("G")
    size = sp.sqrt(1 + 3 * exp(-4 * t))
    equations = [Eq(dt(f), G * f + 2 * lap(f) - 4 * f.diff(x)), Eq(G * Mean(f**2), 1)]
    return made(box, equations, {}, {f: size * sin(x - 4 * t)}, {G: 2 / size**2}, explicit=[lap(f)])


@case
def held_flux(shape=CHANNEL):
    box = shape.box()
    u = box.vector("u")
    p = box.scalar("p")
    G = box.uniform("G")
    exact = {u: 6 * z * (1 - z) * (2 + sin(4 * t)) * ex + curl(sin(shape.X - 3 * t) * z**2 * (1 - z) ** 2 * ey)}
    left = dt(u) + advect(u, u) + grad(p) - lap(u) / 50 - G * ex
    equations = [forced(left, exact | {p: sp.S.Zero, G: cos(t)}), Eq(div(u), 0), Eq(Mean(u[0]), 2 + sin(4 * t))]
    return made(box, equations, given(box, exact, u), exact, {G: cos(t)})


def heat(shape, *lefts):
    T = (box := shape.box(nx=16)).scalar("T")
    exact = {T: 1 + (1 + z) * cos(shape.X - 4 * t) / 4}
    walls = on_walls(box, exact, *(lambda dn, left=left: left(T, dn) for left in lefts))
    return made(box, [forced(dt(T) + T * T.diff(x) - lap(T) / 100, exact)], walls, exact)


@case
def radiation(shape=CHANNEL):
    return heat(shape, lambda T, dn: dn(T) + T**4)


@case
def varying_coefficient_on_a_wall(shape=CHANNEL):
    return heat(shape, lambda T, dn: dn(T) + (2 + sin(x + t)) * T)


@case
def oblique_flux(shape=CHANNEL):
    return heat(shape, lambda T, dn: dn(T) + (T.diff(x) + T.diff(z)) / 4 + T)


@case
def fields_tied_on_a_wall(shape=CHANNEL):
    box = shape.box()
    f = box.scalar("f")
    g = box.scalar("g")
    exact = {f: cos(shape.X - 4 * t) * exp(z), g: sin(shape.X - 3 * t) * (1 + z**2)}
    equations = [forced(dt(f) - lap(f) / 50, exact), forced(dt(g) - lap(g) / 100, exact)]
    return made(box, equations, on_walls(box, exact, lambda dn: f - 2 * g, lambda dn: 2 * dn(f) + dn(g)), exact)


@case
def held_mean_and_radiation(shape=CHANNEL):
    box = shape.box(nx=16)
    T = box.scalar("T")
    G = box.uniform("G")
    exact = {T: 1 + z * sin(4 * t) / 2 + (1 + z) * cos(shape.X - 3 * t) / 4}
    equations = [forced(dt(T) - lap(T) / 100 - G, exact | {G: cos(t)}), Eq(Mean(T), 1 + sin(4 * t) / 4)]
    return made(box, equations, on_walls(box, exact, lambda dn: dn(T) + T**4), exact, {G: cos(t)})


@case
def dt_on_a_wall(shape=CHANNEL):
    return heat(shape, lambda T, dn: dt(T) + dn(T) / 100 + T**2)


@case
def moving_conductor(shape=CHANNEL):
    box = shape.box()
    u = 4 * ex
    a = box.vector("a")
    phi = box.scalar("phi")
    # The normal field is carried along with the walls, and the imposed one raises a_y at a steady rate.
    exact = {a: (cos(x - 4 * t) * (1 + z) + sin(3 * t) * z * (1 - z) - 4 * t) * ey}
    field = -cross(u, curl(a) + ez)
    left = dt(a) - cross(u, curl(a) + ez) + grad(phi) - lap(a) / 100
    walls = {wall: [fc.Conducting(a, electric_field=field)] for wall in box.walls(z)}
    walls |= conducting_sides(box, exact | {phi: sp.S.Zero}, a, phi)
    return made(box, [forced(left, exact | {phi: sp.S.Zero}), Eq(div(a), 0)], walls, exact)


def plate(shape, *lefts):
    """Any side walls are hinged."""
    f = (box := shape.box()).scalar("f")
    exact = {f: sin(shape.X - 4 * t) * z**4 * (1 - z) ** 4 * 100}
    left = dt(f) + f * f.diff(x) + lap(lap(f)) / 10_000 + lap(f) / 1000
    walls = on_walls(box, exact, lambda dn: f, lambda dn: dn(dn(f)), axes=(x, y))
    walls |= {wall: [Eq(left(f), 0) for left in lefts] for wall in box.walls(z)}
    return made(box, [forced(left, exact)], walls, exact, implicit=[lap(lap(f)), lap(f)])


@case
def clamped(shape=CHANNEL):
    return plate(shape, lambda f: f, dn)


@case
def hinged(shape=CHANNEL):
    return plate(shape, lambda f: f, lambda f: dn(dn(f)))


@case
def free_edge(shape=CHANNEL):
    return plate(shape, lambda f: dn(dn(f)), lambda f: dn(dn(dn(f))))


@case
def varying_poisson_equation(shape=CHANNEL):
    box = shape.box(nx=24)
    f = box.scalar("f")
    psi = box.scalar("psi")
    exact = {f: 3 + sin(shape.X - 4 * t) * z}
    derived = {psi: cos(x + 3 * t) * z * (1 - z)}
    equations = [forced(dt(f) + psi, exact | derived), forced(div(f * grad(psi)), exact | derived)]
    return made(box, equations, given(box, derived, psi), exact, derived)


def started(case, **options):
    sim = fc.Simulation(case.problem, **case.options | options)
    for field, value in case.exact.items():
        sim.set(field, value)
    return sim


def largest_error(sim, values):
    return max((abs(sim.evaluate(field - value)).max() for field, value in values.items()), default=0)
