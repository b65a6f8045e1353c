"""The paper's ten laminar runs, from random 3-D fields at 231 points and d = 10, with 12 x 8 points in each plane.

It prints Re0 beside the paper's, and draws the profiles and their errors. It takes about three minutes:

    fcpde run examples/laminar.py
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import curl, x, y, z
from fcpde.problems import hartmann

LAMINAR = " ".join(name for name, preset in hartmann.PRESETS.items() if preset.after is None)


def main(runs=LAMINAR, nx=12, ny=8, nz=231, until=300.0, picture="laminar.png"):
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    rows = dict(zip(hartmann.WALLS, figure.subplots(2, 4, subplot_kw={"xlabel": "$z$"}), strict=True))
    found = {}
    for name in runs.split():
        preset, walls = hartmann.PRESETS[name], hartmann.walls_of(name)
        sim = hartmann.start(hartmann.declare_preset(name, (nx, ny, nz)), energy=1e-2)
        # So few points in a plane do not resolve the random fields' first moments, which the end state forgets.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* under-resolved along [xy]")
            sim.run(until=until, progress=False)
        box = sim.problem.domain
        u, b = box.vector("u"), curl(box.vector("a"))
        flow, field, current = sim.mean([u[0], b[0], curl(b)[1]], over=(x, y))
        laminar = hartmann.laminar_profile(sim.problem, walls)
        error = abs(flow - laminar) / laminar.max()
        found[name] = np.mean(sim.evaluate(fc.At(u[0], z=0.5))) * hartmann.HALF_WIDTH / preset.diffusivity
        print(
            f"{name}: Ha = {preset.Ha:<4g} Re0 = {found[name]:7.3f}, paper {preset.Re0:<4g} error {error.max():.1e}",
            flush=True,
        )
        for axes, values in zip(rows[walls], (flow, np.maximum(error, 1e-15), field, current), strict=True):
            axes.plot(box.grid(z), values, label=f"{name}, Ha = {preset.Ha:g}")
        rows[walls][0].plot(box.grid(z), laminar, "k--", linewidth=0.6)
    for walls, row in rows.items():
        for axes, title in zip(
            row,
            (r"\langle u_x \rangle", r"\mathrm{relative\ error}", r"\langle b_x \rangle", r"\langle j_y \rangle"),
            strict=True,
        ):
            axes.set(title=f"${title}$, {walls}")
        if row[0].lines:
            row[1].set(yscale="log")
            row[0].legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(picture, dpi=80)
    return found


if __name__ == "__main__":
    main()
