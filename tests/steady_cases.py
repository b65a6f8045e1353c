"""Problems with known steady states."""

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, curl, div, dn, dt, ey, ez, grad, lap, x, z

r, Ra = sp.symbols("r Ra")
BRATU_FOLD = 3.513830719


def bratu(value=1, has_dt=False, length=1, offset=0, unit=1):
    box = fc.Domain(z=fc.Walled(length, 39))
    f = box.scalar("f")
    right = length**2 * lap(f) + r * unit * sp.exp((f - offset) / unit)
    return f, fc.Problem(
        box, [Eq(dt(f) if has_dt else 0, right)], {w: [Eq(f, offset)] for w in box.walls(z)}, {r: value}
    )


def slab(names="f", points=24, length=1, **options):
    box = fc.Domain(z=fc.Walled(length, points, **options))
    return box, *map(box.scalar, names)


def between_walls(box, equations, conditions, parameters=None):
    return fc.Problem(box, equations, dict.fromkeys(box.walls(z), conditions), parameters)


def convection(box, rayleigh):
    """Heated from below, between insulated sides if the box has any."""
    u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
    walls = {w: [fc.NoSlip(u), Eq(T, 1 - w.side)] for w in box.walls(z)}
    if isinstance(box.axes[x], fc.Walled):
        walls |= {w: [fc.NoSlip(u), Eq(dn(T), 0)] for w in box.walls(x)}
    equations = [
        Eq(dt(u) + advect(u, u), -grad(p) + lap(u) + Ra * T * ez),
        Eq(div(u), 0),
        Eq(dt(T) + advect(u, T), lap(T)),
    ]
    return u, T, fc.Problem(box, equations, walls, {Ra: rayleigh})


def rolls(rayleigh=1e4, nx=24, nz=32, y=None):
    u, T, problem = convection(fc.Domain(x=fc.Periodic(2, nx), y=y, z=fc.Walled(1, nz)), rayleigh)
    strength = float(rayleigh / 1708 - 1) ** 0.5
    guess = {
        T: 1 - z + 0.2 * sp.sin(sp.pi * z) * sp.cos(sp.pi * x),
        u: curl(3 * strength * sp.sin(sp.pi * z) ** 2 * sp.sin(sp.pi * x) * ey),
    }
    return u, T, problem, guess


def dynamo(box, flow, diffusivity):
    a, phi = box.vector("a"), box.scalar("phi")
    return a, fc.Problem(box, [Eq(dt(a), fc.cross(flow, curl(a)) - grad(phi) + diffusivity * lap(a)), Eq(div(a), 0)])
