"""Draw equations, wall conditions and a solution, and make the forcing that fits by substitution."""

import random
from types import SimpleNamespace

import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dot, dt, grad, lap, t

AXES = fc.x, fc.y, fc.z
UNITS = fc.ex, fc.ey, fc.ez


def draw(seed, points=39, turn=0):
    """`turn` relabels the axes cyclically. `points` is the resolution between the walls."""
    rng = random.Random(seed)
    first = rng.randrange(3)
    across, *others = (AXES[(first + turn + i) % 3] for i in range(3))
    units = [UNITS[(first + turn + i) % 3] for i in range(3)]
    along = rng.sample(others, rng.choice([0, 1, 1, 2]))
    walled = rng.random() < 0.8
    axes = {str(s): fc.Periodic(2 * sp.pi, rng.choice([12, 13, 15]), origin=rng.choice([0, -1.5])) for s in along}
    origin = rng.choice([0, -0.5, 2])
    axes[str(across)] = fc.Walled(1, points, 6, origin=origin) if walled else fc.Periodic(2 * sp.pi, 16, origin=origin)
    box = fc.Domain(**axes)

    def number(low=0.3, high=1.0):
        return round(rng.uniform(low, high), 2)

    def wave():
        factors = [sp.sin((2 if walled else 1) * across + number(0, 6)) + number()]
        factors += [sp.cos(s + number(0, 6)) + number() for s in along]
        return sp.Mul(*factors, sp.cos(number(2, 4) * t + number(0, 6))) / 3

    def direction():
        return sum((number(-1, 1) * unit for unit in units), 0 * fc.ex)

    f, g, psi, p, u = *map(box.scalar, ["f", "g", "psi", "p"]), box.vector("u")
    exact = {f: wave(), g: wave()}
    has_flow = rng.random() < 0.5
    has_potential = rng.random() < 0.5
    any_axis = rng.choice([across, *along])
    terms = [f * g, g.diff(any_axis), sp.sin(f) * g, sp.exp(-(g**2)), sp.cos(any_axis + t) * f, f / (3 + g)]
    terms += [div(f * g * direction()), dot(grad(f), grad(g)), sp.sqrt(4 + f), f**3]
    if has_flow:
        exact |= dict(zip(u, curl(sum((wave() * unit for unit in units), 0 * fc.ex)) / 2, strict=True)) | {p: wave()}
        terms += [advect(u, f), div(g * u), dot(u, direction())]
    if has_potential:
        exact[psi] = wave()
        terms += [psi, psi.diff(any_axis) * g]

    def some_terms():
        return sum(number(-1, 1) * term for term in rng.sample(terms, 3))

    diffusivity = number() / 20 * rng.choice([1, 1, 1 + sp.sin(any_axis - t) / 4])
    sides = [(number(1, 2) * dt(f), div(diffusivity * grad(f)) + some_terms())]
    diffusing = rng.random() < 0.7
    sides.append((dt(g), number() / 20 * lap(g) + some_terms() if diffusing else f * g - sp.sin(g)))
    if has_flow:
        force = rng.choice([cross(u, curl(u)), -advect(u, u)]) + f * direction() + cross(direction(), u)
        sides += [(dt(u), force - number(1, 2) * grad(p) + number() / 20 * lap(u)), (div(u), sp.S.Zero)]
    if has_potential:
        sides.append((lap(psi) - number() * psi, rng.choice([f, f * g, g.diff(any_axis)])))

    def substituted(expression):
        return expression.subs(exact).doit()

    def scalar_condition(field):
        return rng.choice([field, dn(field), dn(field) + number(1, 3) * field])

    boundaries = {}
    for wall in box.walls(across) if walled else ():
        left = [rng.choice([scalar_condition(f), scalar_condition(f), dn(dn(f)) + 30 * f, dn(f) + g])]
        left += [scalar_condition(g)] * diffusing + [scalar_condition(psi)] * has_potential
        if has_flow:
            normal, *tangential = (dot(u, unit) for unit in units)
            left += [normal, *map(scalar_condition, tangential)]
        boundaries[wall] = [Eq(side, side.subs(exact).doit()) for side in left]
    forcing = [substituted(lhs - rhs) for lhs, rhs in sides]
    equations = [Eq(lhs, rhs if rhs == 0 else rhs + extra) for (lhs, rhs), extra in zip(sides, forcing, strict=True)]
    evolved = [f, g, *([u] if has_flow else [])]
    outputs = [f, g, *[psi] * has_potential, *(dot(u, unit) for unit in units if has_flow)]
    return SimpleNamespace(
        box=box,
        equations=equations,
        boundaries=boundaries,
        start={field: substituted(field) for field in evolved},
        outputs={field: substituted(field) for field in outputs},
        order=[s for s in (across, *others) if str(s) in axes],
        scheme=rng.choice(["rk3", "rk4", "imex2", "imex3"]),
    )


def solve(drawn, steps, until=0.04, equations=None):
    problem = fc.Problem(drawn.box, equations or drawn.equations, drawn.boundaries)
    sim = fc.Simulation(problem, scheme=drawn.scheme, dt=until / steps)
    for field, value in drawn.start.items():
        sim.set(field, value)
    sim.run(until=until)
    return sim
