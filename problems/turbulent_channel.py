r"""Turbulent channel flow on a stretched grid, beside the simulation of Moser, Kim and Mansour.

The flow turns turbulent on a coarse grid, settles on a fine one, and is then averaged. Lengths are in half-widths and
speeds in the friction velocity, so the friction Reynolds number Re_tau is one over the viscosity.

Check: the mean flow and its fluctuations are compared with those of Moser, Kim and Mansour (Phys. Fluids 11, 943,
1999), at Re_tau = 178.

The defaults take 8 minutes on one core:

    fcpde run turbulent-channel

## Equations

$$
\partial_t \mathbf u = \mathbf u \times \boldsymbol\omega - \nabla p + \nabla^2 \mathbf u / Re_\tau + \mathbf e_x,
\qquad \nabla \cdot \mathbf u = 0
$$

## Results

The run has 64x64x65 points, with stretch 1.6, and averages over 30 time units. Its box,
$2\pi \times \pi \times 2$, is smaller than their $4\pi \times 4\pi/3 \times 2$. It warns that the smallest scales are
under-resolved, which does not harm these statistics. In units of the friction velocity:

| | fcpde | Theirs | Difference |
|---|---|---|---|
| bulk velocity | 15.560 | 15.679 | -0.8% |
| centreline velocity | 18.075 | 18.301 | -1.2% |
| peak root mean square of the streamwise fluctuation | 2.698 | 2.658 | +1.5% |
"""

from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, cross, curl, div, dt, ex, grad, lap, x, y, z
from fcpde.problems.common import choose_files, new_figure, read, report

Re = sp.Symbol("Re_tau")
SAMPLING_INTERVAL = 0.05

# Moser, Kim and Mansour, Phys. Fluids 11, 943 (1999), at Re_tau = 178.12. The columns are the distance from the wall in
# viscous units, the mean velocity, and the variances of the streamwise, spanwise and wall-normal velocity.
BULK = 15.679
CENTRE = 18.301
PEAK_RMS = 2.658
PROFILES = np.array(
    [
        (1.3396, 1.3339, 0.23417, 0.051696, 0.00017683),
        (2.6224, 2.5939, 0.87690, 0.15139, 0.0018650),
        (4.3280, 4.2095, 2.2065, 0.29763, 0.0092047),
        (6.4523, 6.0493, 4.0762, 0.46468, 0.028777),
        (10.412, 8.7741, 6.4495, 0.71647, 0.094281),
        (15.281, 10.967, 7.0655, 0.93516, 0.20842),
        (21.033, 12.520, 6.3698, 1.0853, 0.35398),
        (30.019, 13.870, 4.9093, 1.1719, 0.53880),
        (40.432, 14.750, 3.7157, 1.1720, 0.65930),
        (55.300, 15.569, 2.7409, 1.0756, 0.69854),
        (72.016, 16.260, 2.1376, 0.95714, 0.65429),
        (94.157, 16.985, 1.6578, 0.77627, 0.57221),
        (118.12, 17.585, 1.2490, 0.58801, 0.47867),
        (147.67, 18.103, 0.84348, 0.40820, 0.39595),
        (178.12, 18.301, 0.66256, 0.34727, 0.37436),
    ]
)


def declare(box: fc.Domain, reynolds: float) -> fc.Problem:
    """Declare incompressible flow between no-slip walls, driven along x so that the friction velocity is 1.

    Args:
        box: A domain with walls at z = -1 and z = 1.
        reynolds: The friction Reynolds number Re_tau.

    Returns:
        The problem for the velocity `u` and the total pressure `p`.
    """
    u, p = box.vector("u"), box.scalar("p")
    return fc.Problem(
        box,
        equations=[Eq(dt(u), cross(u, curl(u)) - grad(p) + lap(u) / Re + ex), Eq(div(u), 0)],
        boundaries={wall: [fc.NoSlip(u)] for wall in box.walls(z)},
        parameters={Re: reynolds},
    )


def channel(nx: int, ny: int, nz: int, stretch: float) -> fc.Domain:
    across = fc.Walled(2, nz, origin=-1, stretch=stretch)
    return fc.Domain(x=fc.Periodic(2 * sp.pi, nx), y=fc.Periodic(sp.pi, ny), z=across)


def start(problem: fc.Problem, **options: Any) -> fc.Simulation:
    """A blunt profile, with noise that is strong enough to trip it."""
    u = problem.domain.vector("u")
    sim = fc.Simulation(problem, **options)
    sim.set(u, 18 * (1 - z**8) * ex)
    sim.add(u, fc.Noise(energy=3, band=(2, 10), seed=1))
    return sim


def main(
    Re_tau: float = 178.12,
    nx: int = 64,
    ny: int = 64,
    nz: int = 65,
    stretch: float = 1.6,
    coarse_until: float = 12.0,
    average_from: float = 15.0,
    until: float = 45.0,
    picture: str = "turbulent-channel.png",
) -> tuple[float, float, float]:
    """Run, plot the mean velocity and the fluctuations, and print three figures beside the published ones.

    Args:
        Re_tau: Friction Reynolds number.
        nx: Points along the flow.
        ny: Points across the flow.
        nz: Points from wall to wall.
        stretch: How strongly the points crowd toward the walls.
        coarse_until: Time until which the grid has two thirds of the points along each axis.
        average_from: Time at which the averages start.
        until: End time.
        picture: File for the plot. The data file is named after it.

    Returns:
        The bulk velocity, the centreline velocity, and the largest root mean square of the streamwise fluctuation.
    """
    picture, data = choose_files(picture)
    coarse = start(declare(channel(2 * nx // 3, 2 * ny // 3, max(2 * nz // 3, 17), stretch), Re_tau))
    coarse.run(until=coarse_until)
    box = channel(nx, ny, nz, stretch)
    handover = Path(f"{picture}.coarse.h5")
    u = box.vector("u")
    sim = fc.Simulation(declare(box, Re_tau))
    coarse.save(handover)
    sim.load(handover)
    sim.run(until=average_from)

    interval = min(SAMPLING_INTERVAL, (until - average_from) / 2)
    profiles = {"mean u": u, "mean square of u": u.multiply_elementwise(u)}
    sim.write(data, {name: fc.Mean(field, over=(x, y)) for name, field in profiles.items()}, fc.Every(time=interval))
    sim.run(until=until)

    records = read(data)
    line = box.axes[z].line
    bulks = records["mean u"][..., 0] @ line.mean_weights()
    # The two halves of the channel are alike, so they are averaged.
    means, squares = (records[name].mean(axis=0).T for name in profiles)
    mean, variances = ((both + both[..., ::-1]) / 2 for both in (means[0], squares - means**2))

    heights = np.linspace(-1, 0, 500)[1:]
    mean, variances = (line.transform(profile) @ line.series_at(heights) for profile in (mean, variances))
    figure = new_figure((9, 3.6))
    rms = np.sqrt(abs(variances))
    left, right = figure.subplots(1, 2)
    left.semilogx((heights + 1) * Re_tau, mean, label="fcpde")
    left.semilogx(*PROFILES.T[:2], "ko", markersize=4, fillstyle="none", label="Moser, Kim and Mansour")
    left.set(xlabel="distance from the wall, in viscous units", ylabel="mean velocity", xlim=(1, None))
    for own, theirs, name in zip(rms, PROFILES.T[2:], ("streamwise", "spanwise", "wall-normal"), strict=True):
        right.plot((heights + 1) * Re_tau, own, label=name)
        right.plot(PROFILES[:, 0], np.sqrt(theirs), "ko", markersize=4, fillstyle="none")
    right.set(xlabel="distance from the wall, in viscous units", ylabel="rms velocity fluctuation")
    left.legend()
    right.legend()

    figures = float(bulks.mean()), float(mean[-1]), float(rms[0].max())
    published = {"Bulk velocity": BULK, "Centreline velocity": CENTRE, "Peak rms": PEAK_RMS}
    lines = [
        f"{name}: {own:.3f}, {own / theirs - 1:+.1%} from {theirs}"
        for own, (name, theirs) in zip(figures, published.items(), strict=True)
    ]
    report(sim, figure, picture, "\n".join(lines), data)
    if sim.rank == 0:
        handover.unlink()
    return figures


if __name__ == "__main__":
    main()
