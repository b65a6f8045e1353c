"""The time of a gradient over that of the run itself, and its memory for 100 and for 1,000 steps.

    python benchmarks/gradient_cost.py [--flows channel cavity ...] [--steps 100]

Each gradient is of the kinetic energy, by every parameter and by the velocity. All settings are the defaults, and then
a fixed step. Compiling is left out: it happens once for a simulation.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import sympy as sp
from timing import output_of, reported_turns, seconds_of, spread

import fcpde as fc
from fcpde import Eq, cross, curl, div, dot, dt, ex, grad, lap, x, z
from fcpde.problems import orszag_tang

nu, U = sp.symbols("nu U")
warnings.filterwarnings("ignore", ".*(under-resolved|far too long|projected)")


def driven(box: fc.Domain, walled: list[sp.Symbol]) -> fc.Problem:
    u, p = box.vector("u"), box.scalar("p")
    walls = {wall: [fc.NoSlip(u)] for axis in walled for wall in box.walls(axis)}
    walls[box.walls(z)[1]] = [Eq(u, U * sp.sin(sp.pi * x) ** 2 * ex)]
    equations = [Eq(dt(u), cross(u, curl(u)) - grad(p) + nu * lap(u)), Eq(div(u), 0)]
    return fc.Problem(box, equations, walls, {nu: 2e-3, U: 1})


def cube(points: int) -> fc.Domain:
    return fc.Domain(**dict.fromkeys("xyz", fc.Periodic(2 * np.pi, points)))


FLOWS = {
    "small": lambda: driven(fc.Domain(x=fc.Periodic(2, 24), z=fc.Walled(1, 24)), [z]),
    "channel": lambda: driven(
        fc.Domain(x=fc.Periodic(2, 24), y=fc.Periodic(1, 16), z=fc.Walled(1, 33, stretch=1)), [z]
    ),
    "cavity": lambda: driven(fc.Domain(x=fc.Walled(1, 64, stretch=1), z=fc.Walled(1, 64, stretch=1)), [x, z]),
    "mhd": lambda: orszag_tang.declare(cube(20), 0.02),
}


def started(problem: fc.Problem, **options: object) -> fc.Simulation:
    sim = fc.Simulation(problem, **options)
    for name in set(problem.domain.fields) & {"u", "a"}:
        sim.set(problem.domain.vector(name), fc.Noise(0.1, band=(0, 8), seed=ord(name)))
    return sim


def gradient_of(sim: fc.Simulation, until: float) -> None:
    u = sim.problem.domain.vector("u")
    fc.gradient(sim, fc.Mean(dot(u, u)), [*sim.problem.parameters, u], until=until)


def compare(problem: fc.Problem, until: float, **options: object) -> None:
    sim = started(problem, **options)

    def run(backend: str) -> float:
        """From the same start as the gradient, and after its programs have been compiled."""
        own = runs[backend]
        own.load(start)
        return seconds_of(own.run, until=until, progress=False)

    with tempfile.TemporaryDirectory() as folder:
        start = Path(folder, "start.h5")
        sim.save(start)
        runs = {backend: fc.Simulation(problem, backend=backend, **options) for backend in ("jax", "llvm")}
        tasks = {backend: lambda backend=backend: run(backend) for backend in runs}
        seconds = reported_turns(tasks | {"gradient": lambda: seconds_of(gradient_of, sim=sim, until=until)}, 5)
    print(f"  {runs['jax'].steps} steps, {options or 'adaptive'}: {np.median(seconds['gradient']):.1f} s")
    for backend in runs:
        print(f"    runs on {backend}: {spread(seconds['gradient'] / seconds[backend])}")


def peak_memory(flow: str, steps: int) -> None:
    """Prints the most that JAX's arrays take during a gradient, and the most that the process takes, in MB."""
    import jax

    from fcpde.gradients.adjoint import Adjoint

    def noting(*arguments: object, pulled: object = vars(Adjoint)["_pulled"]) -> object:
        arrays.append(sum(array.nbytes for array in jax.live_arrays()))
        return pulled(*arguments)

    arrays: list[int] = []
    with mock.patch.object(Adjoint, "_pulled", noting):
        gradient_of(started(FLOWS[flow](), dt=1e-3), steps * 1e-3)
    # getrusage would count the parent's peak too.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(max(arrays) / 1e6, int(kilobytes) / 1e3)


def main(flows: list[str], steps: int, memory_of: int | None) -> None:
    if memory_of:
        return peak_memory(flows[0], memory_of)
    for flow in flows:
        print(flow)
        problem = FLOWS[flow]()
        trial = started(problem)
        trial.run(steps=steps, progress=False)
        compare(problem, trial.time)
        compare(problem, steps * 1e-3, dt=1e-3)
    command = [sys.executable, __file__, "--flows", "channel", "--memory-of"]
    few, many = (np.array(output_of([*command, str(count)]).split(), dtype=float) for count in (100, 1000))
    for name, before, after in zip(("JAX's arrays", "the process"), few, many, strict=True):
        print(f"{name}: {before:.0f} MB for 100 steps of the channel, {after:.0f} MB for 1,000")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flows", nargs="+", default=list(FLOWS), choices=FLOWS)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--memory-of", type=int, help=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
