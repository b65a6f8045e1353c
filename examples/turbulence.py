"""One turbulent Hartmann flow from the paper's tables, on a grid that one core finishes in half an hour.

The paper reaches this run through a chain of laminar ones. Here their closed form stands for that chain, and gets the
same 10% noise. That grows on a grid half as fine until `spin_up`, t = 70, and the run goes on to t = 260. Time averages
leave out the first third of the run.

    fcpde run examples/turbulence.py --preset C23
    fcpde run examples/turbulence.py --preset V42

## Results

Both runs keep their fluctuations u' and b', at the paper's d = 10 and C = 25, with the scheme `imex3`.

| Run | Ha | nu = eta | Grid | The paper's | rms u', b' | Re0 | The paper's | Laminar |
|---|---|---|---|---|---|---|---|---|
| C23 | 2.5 | 2.5e-4 | 96x48x135 | 128x64x231 | 0.033, 0.196 | 687 | 916 | 670 |
| V42 | 5 | 1e-3 | 96x48x135 | 128x64x231 | 0.072, 0.053 | 225 | 215 | 247 |

The largest div u is 5e-4 in C23 and 9e-3 in V42. V43 needs a finer grid than this.

![Profiles and spectra of C23](images/turbulence-C23.png)

![Profiles and spectra of V42](images/turbulence-V42.png)
"""

import h5py
import numpy as np
from matplotlib.figure import Figure

import fcpde as fc
from fcpde import curl, x, y, z
from fcpde.problems import hartmann

HEIGHTS = 0.01, 0.5


def laminar_state(problem, preset):
    """u_x and a_y along z."""
    value, height = problem.parameters, problem.domain.grid(z)
    flow = hartmann.laminar_profile(problem, hartmann.walls_of(preset))
    return flow, (value[hartmann.G] * height * (height - 1) / 2 + value[hartmann.nu] * flow) / value[hartmann.b0]


def laminar_start(preset, grid, matching, stretch=0.0, **options):
    problem = hartmann.declare_preset(preset, grid, matching, stretch)
    box, (flow, potential) = problem.domain, laminar_state(problem, preset)
    sim, shape = fc.Simulation(problem, **options), [len(box.grid(axis)) for axis in (x, y, z)]
    sim.set(box.vector("u")[0], np.broadcast_to(flow, shape))
    sim.set(box.vector("a")[1], np.broadcast_to(potential, shape))
    hartmann.add_noise(sim)
    return sim


def main(preset="C23", nx=96, ny=48, nz=135, matching=10, spin_up=70.0, until=260.0, output=""):
    output = output or f"turbulence-{preset}"
    coarse = laminar_start(preset, (nx // 2, ny // 2, nz // 2 + 4), matching=6, **hartmann.PAPER_METHOD)
    coarse.run(until=spin_up)
    coarse.save(f"{output}-start.h5")
    sim = fc.Simulation(hartmann.declare_preset(preset, (nx, ny, nz), matching), **hartmann.PAPER_METHOD)
    sim.load(f"{output}-start.h5")
    u, b = sim.problem.domain.vector("u"), curl(sim.problem.domain.vector("a"))
    quantities = {"div(u)": fc.Largest(fc.div(u)), "j_y": fc.Mean(curl(b)[1], over=(x, y))}
    for name, field in ("u", u), ("b", b):
        quantities |= {
            name: fc.Mean(field, over=(x, y)),
            f"{name} squared": fc.Mean(2 * fc.mhd.kinetic_energy(field), over=(x, y)),
        }
        quantities |= {f"{name} along {axis}": fc.Spectrum(field, axis, at=HEIGHTS) for axis in (x, y)}
    sim.write(f"{output}.h5", quantities, every=fc.Every(time=1))
    sim.run(until=until)
    if sim.rank == 0:
        draw(output, preset, *laminar_state(sim.problem, preset))
    return sim


def draw(output, preset, flow, potential):
    with h5py.File(f"{output}.h5") as file:
        data = {name: values[:] for name, values in file.items() if isinstance(values, h5py.Dataset)}
    late, height = data["time"] >= np.quantile(data["time"], 1 / 3), data["z"]
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    (history, *profiles), spectra = figure.subplots(2, 4)
    for name in "ub":
        variance = np.trapezoid(data[f"{name} squared"] - (data[name] ** 2).sum(axis=-1), height)
        history.plot(data["time"], np.sqrt(abs(variance)), label=name)
        print(f"rms fluctuation of {name}: {np.sqrt(abs(variance[late]).mean()):.3f}")
    history.set(xlabel="$t$", title="rms fluctuation", ylim=0)
    history.legend()
    means = {"u_x": data["u"][..., 0], "b_x": data["b"][..., 0], "j_y": data["j_y"]}
    line = fc.Walled(1, len(height)).line
    laminar = {"u_x": flow, "b_x": -line.derivative(potential, 1), "j_y": -line.derivative(potential, 2)}
    for axes, (name, values) in zip(profiles, means.items(), strict=True):
        axes.plot(height, values[late].mean(axis=0), label="mean")
        axes.plot(height, laminar[name], "k--", linewidth=0.8, label="laminar")
        axes.set(xlabel="$z$", title=rf"$\langle {name} \rangle$")
    profiles[0].legend()
    for axes, (axis, level) in zip(spectra, [(axis, level) for axis in "xy" for level in (0, 1)], strict=True):
        for name, style in ("u", "-"), ("b", "--"):
            for index, values in enumerate(data[f"{name} along {axis}"][late, level].mean(axis=0).T):
                axes.loglog(
                    data[f"k{axis}"][1:-2], values[1:-2], style, color=f"C{index}", label=f"${name}_{'xyz'[index]}$"
                )
        axes.set(xlabel=f"$k_{axis}$", title=f"spectra at $z = {HEIGHTS[level]}$")
        axes.tick_params(which="minor", labelbottom=False)
    spectra[1].legend(ncols=2, fontsize="small")
    figure.suptitle(f"Run {preset}")
    figure.savefig(f"{output}.png", dpi=80)
    centre = np.interp(0.5, height, means["u_x"][late].mean(axis=0))
    print(
        f"Re0 = {centre / 2 / hartmann.PRESETS[preset].diffusivity:.0f}; the paper has {hartmann.PRESETS[preset].Re0}."
    )
    print(f"Largest div u: {data['div(u)'][late].max():.1e}. {data['step'][-1]} steps. Saved {output}.png")


if __name__ == "__main__":
    main()
