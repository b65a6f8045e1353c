"""The paper's ten laminar runs, from random 3-D fields to t = 300, on 12x8x231 points with d = 10.

The paper has 128x64 points in a plane, which a laminar profile does not need. The script prints Re0 beside the
paper's, and draws the profiles and their errors. It takes about three minutes:

    fcpde run examples/laminar.py

## Results

Errors are against the closed form, relative to the speed on the centreline.

| Run | C0 | C1 | C2 | C3 | C4 | V1 | V2 | V3 | V4 | V5 |
|---|---|---|---|---|---|---|---|---|---|---|
| Re0 | 125.000 | 87.986 | 33.477 | 9.865 | 2.500 | 115.529 | 84.828 | 63.603 | 49.335 | 33.298 |
| the paper's | 125 | 88 | 33 | 10 | 2.50 | 116 | 85 | 64 | 49 | 33 |
| error in u_x | 4e-7 | 4e-7 | 7e-7 | 6e-7 | 1e-6 | 1e-7 | 6e-11 | 3e-8 | 2e-4 | 4e-5 |

V4 and V5 still hold a slowly decaying mode, whose rate `fc.eigenmodes` gives as -0.0021 and -0.0053.

![Laminar profiles and their errors](images/laminar.png)
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import curl, x, y, z
from fcpde.problems import hartmann
from fcpde.problems.common import choose_files

LAMINAR = " ".join(name for name, preset in hartmann.PRESETS.items() if preset.after is None)


def main(runs=LAMINAR, nx=12, ny=8, nz=231, until=300.0, picture="laminar.png"):
    picture, _ = choose_files(picture)
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    rows = dict(zip(hartmann.WALLS, figure.subplots(2, 4, subplot_kw={"xlabel": "$z$"}), strict=True))
    found = {}
    for name in runs.split():
        preset, walls = hartmann.PRESETS[name], hartmann.walls_of(name)
        sim = hartmann.start(hartmann.declare_preset(name, (nx, ny, nz)), energy=1e-2, **hartmann.PAPER_METHOD)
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
