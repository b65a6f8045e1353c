"""The flows of peers.py in fcpde, and a channel and a duct for all the codes to run."""

import warnings
from pathlib import Path

import numpy as np
from peers import Flow, Points, Shape, Velocity

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, x, y, z

# In half-widths and the bulk velocity. The force keeps the channel at a friction Reynolds number of 180.
VISCOSITY, FORCE = 1 / 2800, (180 / 2800) ** 2
CHANNEL, DUCT = (2 * np.pi, np.pi, 2.0), (2 * np.pi, 2.0, 2.0)
GRID, STRETCH = (128, 64, 64), 1.5
# With padding, the products of these modes are formed on that grid.
MODES = 84, 42, 64
# Incompact3d needs an odd count. This beta gives it the same first cell as the others have.
NODES, BETA = (128, 64, 65), 0.23
# The peers have no such check, and the grids are chosen for their cost.
warnings.filterwarnings("ignore", ".*(under-resolved|far too long|projected)")


def simulation(flow: Flow, shape: Shape, stretch: float, force: float = 0, **options: object) -> fc.Simulation:
    walled = (y, z) if flow.duct else (z,)
    axes = {
        axis.name: fc.Walled(length, n, stretch=stretch) if axis in walled else fc.Periodic(length, n)
        for axis, length, n in zip((x, y, z), flow.lengths, shape, strict=True)
    }
    box = fc.Domain(**axes)
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u), cross(u, curl(u)) - grad(p) + flow.viscosity * lap(u) + force * ex), Eq(div(u), 0)]
    walls = {wall: [fc.NoSlip(u)] for axis in walled for wall in box.walls(axis)}
    sim = fc.Simulation(fc.Problem(box, equations, walls), **{"threads": 1} | options)
    sim.set(u, np.array([flow.start(i, points_of(sim)) for i in range(3)]))
    return sim


def points_of(sim: fc.Simulation) -> Points:
    return [sim.problem.domain.grid(axis) for axis in (x, y, z)]


def velocity_of(sim: fc.Simulation) -> np.ndarray:
    return sim.evaluate(sim.problem.domain.vector("u"))


def interpolant(values: np.ndarray, points: Points) -> Velocity:
    """Fourier series along the axes whose points are evenly spaced, and splines of degree 7 along the others."""
    # Imported here, so that the timed runs of fcpde do not pay for it.
    from scipy.interpolate import make_interp_spline

    def weights(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        if not np.allclose(np.diff(old), old[1] - old[0]):
            return make_interp_spline(old, np.eye(len(old)), k=7)(new)
        k = 2 * np.pi * np.fft.fftfreq(len(old), old[1] - old[0])
        return np.cos(np.subtract.outer(new, old)[..., None] * k).mean(axis=-1)

    return lambda i, new: np.einsum("abc,ia,jb,kc->ijk", values[i], *map(weights, points, new), optimize=True)


def disturbed(duct: bool = False) -> Flow:
    """A blunt profile with a bulk velocity of 1, and noise as strong as turbulence."""

    def profile(i: int, points: Points) -> np.ndarray:
        _, across, up = (9 / 8 * (1 - (each - 1) ** 8) for each in np.meshgrid(*points, indexing="ij"))
        return 0 * up if i else up * across if duct else up

    lengths = DUCT if duct else CHANNEL
    sim = simulation(Flow(lengths, VISCOSITY, profile, duct), (48, 32, 40), STRETCH)
    sim.add(sim.problem.domain.vector("u"), fc.Noise(0.01, band=(2, 12), seed=1))
    return Flow(lengths, VISCOSITY, interpolant(velocity_of(sim), points_of(sim)), duct)


def turbulence(path: Path) -> Flow:
    """The developed flow in the channel. It is computed if the file is missing, which takes a minute."""
    if not path.exists():
        flow = disturbed()
        for shape, until in ((44, 32, 41), 100), (MODES, 4):
            sim = simulation(flow, shape, STRETCH, FORCE)
            sim.run(until=until, progress=False)
            flow.start = interpolant(velocity_of(sim), points_of(sim))
        np.savez(path, velocity_of(sim), *points_of(sim))
    values, *points = np.load(path).values()
    return Flow(CHANNEL, VISCOSITY, interpolant(values, points))
