"""A small MHD run with adaptive steps and every kind of output. `fcpde run` can run it too."""

import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, cross, curl, div, dt, ex, ez, grad, lap, t, x, y, z

nu = sp.Symbol("nu")


def declare(shape=(8, 6, 31), outside=fc.Vacuum, viscosity=0.05):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, shape[0]), y=fc.Periodic(sp.pi, shape[1]), z=fc.Walled(1, shape[2], 5))
    u, a, p, phi = box.vector("u"), box.vector("a"), box.scalar("p"), box.scalar("phi")
    B = curl(a) + ez / 4
    equations = [
        Eq(dt(u), cross(u, curl(u)) + cross(curl(B), B) - grad(p) + nu * lap(u) + sp.sin(3 * t) * ex),
        Eq(div(u), 0),
        Eq(dt(a), cross(u, B) - grad(phi) + nu * lap(a)),
        Eq(div(a), 0),
    ]
    return fc.Problem(box, equations, {wall: [fc.NoSlip(u), outside(a)] for wall in box.walls(z)}, {nu: viscosity})


def start(problem=None, **options):
    sim = fc.Simulation(problem or declare(), **options)
    box = sim.problem.domain
    sim.set(box.vector("u"), fc.Noise(0.01, band=(0, 3.3)))
    sim.set(box.vector("a"), fc.Noise(0.001, band=(0, 3.3)))
    return sim


def add_writers(sim, folder, **options):
    u, a = sim.problem.domain.vector("u"), sim.problem.domain.vector("a")
    fields = {"u": u, "p": sim.problem.domain.scalar("p"), "wall b": fc.At(curl(a), z=1), "mean u": fc.TimeAverage(u)}
    series = {
        "energy": fc.Mean(fc.mhd.kinetic_energy(u)),
        "probe": fc.At(u, x=1, y=0.5, z=0.3),
        "profile": fc.Mean(u[0], over=(x, y)),
        "mean profile": fc.TimeAverage(fc.Mean(u[0], over=(x, y)), every=Every(steps=2)),
        "spectrum": fc.Spectrum(u, along=x, at=[0.1, 0.5]),
    }
    sim.write(f"{folder}/fields.h5", fields, Every(time=0.05), **options)
    sim.write(f"{folder}/series.h5", series, Every(steps=3), **options)


def main(until: float = 1.0):
    sim = start()
    add_writers(sim, ".")
    sim.run(until=until / 2)
    sim.add(sim.problem.domain.vector("u"), fc.Noise(1e-3, band=(0, 3.3), seed=5))
    sim.set(nu, 0.04)
    sim.run(until=until)
