"""The critical Rayleigh number against the strength of a vertical field, for conducting and for vacuum walls.

Steady onset does not depend on the walls' conductivity. Oscillatory onset, which comes first where the field diffuses
more slowly than heat, does. The defaults take about a minute:

    fcpde run examples/magnetoconvection_onset.py

## Results

The Prandtl number is 1. Q is the Chandrasekhar number, the square of the Hartmann number from the depth, and Pm is the
magnetic Prandtl number.

![Critical Rayleigh number and wavenumber against Q](images/magnetoconvection-onset.png)
"""

import numpy as np
from matplotlib.figure import Figure

import fcpde as fc
from fcpde.problems import magnetoconvection
from fcpde.problems.common import choose_files


def main(strongest=3000.0, count=6, nz=55, Pm=5.0, picture="magnetoconvection-onset.png"):
    picture, _ = choose_files(picture)
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, nz))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    values, wavenumbers = figure.subplots(1, 2, subplot_kw={"xlabel": "$Q$", "xscale": "log"})
    strengths, found = np.geomspace(10, strongest, count), {}
    for walls, magnetic_prandtl, style in ("vacuum", 0.2, "k:"), ("conducting", Pm, "C0o-"), ("vacuum", Pm, "C1s-"):
        onsets, guess = [], 2000.0
        for Q in strengths:
            problem = magnetoconvection.declare(box, guess, Q, walls, magnetic_prandtl=magnetic_prandtl)
            onsets.append(fc.onset(problem, magnetoconvection.Ra, {fc.x: (1, 12)}))
            guess = 1.5 * onsets[-1].value
            print(f"{walls:10} Pm = {magnetic_prandtl:<4g} Q = {Q:<7.4g} {onsets[-1]}, {onsets[-1].mode}")
        label = f"{walls}, Pm = {Pm:g}" if magnetic_prandtl == Pm else "steady onset, either wall"
        found[label] = [onset.value for onset in onsets]
        values.loglog(strengths, found[label], style, label=label)
        wavenumbers.plot(strengths, [onset.wavenumbers[fc.x] for onset in onsets], style)
    values.set(ylabel="critical Rayleigh number")
    wavenumbers.set(ylabel="critical wavenumber")
    values.legend()
    figure.savefig(picture, dpi=80)
    return found


if __name__ == "__main__":
    main()
