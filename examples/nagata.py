"""Nagata's steady flow between sliding plates, from no stored data, and the Reynolds number of its fold.

Plane Couette flow is stable at every Re, so no bifurcation from it leads to this flow. Rotation about the span makes it
unstable, to wavy vortices, which a short run comes close to. Their branch is followed to no rotation, as Nagata (1990)
did, and then down in Re and round the fold, where it turns back. It takes 5 minutes on one core:

    fcpde run examples/nagata.py

## Results

On 16x28x24 points the fold is at Re = 127.86. Waleffe (2003) gives 127.7 for these wavenumbers.

![The wall stress of Nagata's flow against Re, with its fold](images/nagata.png)
"""

import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, ey, grad, lap, x, y, z
from fcpde.problems.common import choose_files

Re, Ro = sp.symbols("Re Ro")
ALONG, ACROSS, WALEFFE = 0.577, 1.15, 127.7


def declare(box, reynolds, rotation):
    u, p = box.vector("u"), box.scalar("p")
    equations = [Eq(dt(u), cross(u, curl(u)) + Ro * cross(ey, u) - grad(p) + lap(u) / Re), Eq(div(u), 0)]
    walls = {wall: [fc.NoSlip(u, wall.outward * ex)] for wall in box.walls(z)}
    return fc.Problem(box, equations, walls, {Re: reynolds, Ro: rotation})


def main(nx=16, ny=28, nz=24, reynolds=135.0, rotation=0.03, picture="nagata.png"):
    picture, _ = choose_files(picture)
    box = fc.Domain(
        x=fc.Periodic(2 * sp.pi / ALONG, nx),
        y=fc.Periodic(2 * sp.pi / ACROSS, ny),
        z=fc.Walled(2, nz, origin=-1, stretch=0.8),
    )
    u, rotating = box.vector("u"), declare(box, reynolds, rotation)
    sim = fc.Simulation(rotating)
    # Vortices, and a wave across them. Their symmetries, which keep the flow from drifting, are the grid's too.
    vortices = curl((1 - z**2) ** 2 * sp.sin(ACROSS * y) * ex)
    sim.set(u, z * ex + 0.05 * vortices + 0.2 * (1 - z**2) * sp.cos(ALONG * x) * ey)
    sim.run(until=100)

    quantities = {"stress on the wall, over the laminar one": fc.WallFlux(grad(u[0]), box.walls(z)[1])}
    slowing = fc.follow(rotating, Ro, between=(0, 2 * rotation), guess=sim, downward=True, quantities=quantities)
    branch = fc.follow(
        declare(box, reynolds, 0), Re, between=(100, reynolds), guess=slowing[-1], downward=True, quantities=quantities
    )
    if sim.rank == 0:
        branch.plot(picture)
        print(f"The fold is at Re = {branch.folds[0]:.3f} (Waleffe: {WALEFFE}). Saved {picture}")
    return branch.folds[0]


if __name__ == "__main__":
    main()
