"""Compare the cost of a default run with that of the longest stable fixed step, and the limit with the true one.

    python benchmarks/step_cost.py [--flows ...] [--states FOLDER] [--turns N]

Both runs cover one span of time from a developed state. The default run starts knowing nothing, and its stages include
those of rejected steps and of measuring the limit. The states and the true limits are kept in the folder.

On a Zen 4, with the range of five turns. About a tenth of the default run's time goes into measuring the limit.

    Flow            Limit / true    Stages    Time
    turbulence      1.03            1.30      1.50 (1.49 to 1.69)
    convection      0.90            1.37      1.67 (1.66 to 1.68)
    lid-cavity      0.88            1.30      1.49 (1.44 to 1.52)
    heated-cavity   0.89            1.26      1.35 (1.34 to 1.37)
    orszag-tang     0.90            1.24      1.65 (1.35 to 1.85)
"""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sympy as sp
from timing import reported_turns, seconds_of, spread

import fcpde as fc
from fcpde import Eq, advect, div, dt, grad, lap, x
from fcpde.problems import heated_cavity, lid_cavity, orszag_tang, rayleigh_benard
from fcpde.stepping.stability_limit import WAITS, StabilityState

# A step is beyond the true limit if noise grows by this factor within so many steps.
UNSTABLE_GROWTH = 1e3
NOISY_STEPS = 100


def turbulence(**options: object) -> fc.Simulation:
    side = fc.Periodic(2 * sp.pi, 128)
    box = fc.Domain(x=side, y=side)
    u = box.vector("u")
    momentum = Eq(dt(u) + advect(u, u), -grad(box.scalar("p")) + 5e-4 * lap(u))
    sim = fc.Simulation(fc.Problem(box, [momentum, Eq(div(u), 0)]), threads=1, **options)
    sim.set(u, fc.Noise(0.5, band=(2, 6), seed=1))
    return sim


def convection(**options: object) -> fc.Simulation:
    box = fc.Domain(x=fc.Periodic(2, 128), z=fc.Walled(1, 65, stretch=1.5))
    return rayleigh_benard.start(rayleigh_benard.declare(box, 1e7), threads=1, **options)


def lid(**options: object) -> fc.Simulation:
    side = fc.Walled(1, 48, stretch=1.5)
    return fc.Simulation(lid_cavity.declare(fc.Domain(x=side, y=side), 1000), threads=1, **options)


def heated(**options: object) -> fc.Simulation:
    side = fc.Walled(1, 32, stretch=1.5)
    box = fc.Domain(x=side, z=side)
    sim = fc.Simulation(heated_cavity.declare(box, 1e6), threads=1, **options)
    sim.set(box.scalar("T"), 0.5 - x)
    return sim


def mhd(**options: object) -> fc.Simulation:
    side = fc.Periodic(2 * sp.pi, 32)
    return orszag_tang.start(orszag_tang.declare(fc.Domain(x=side, y=side, z=side), 0.01), threads=1, **options)


# How each flow starts, when it has developed, and the span of time over which the runs are compared.
FLOWS = {
    "turbulence": (turbulence, 3.0, 25.0),
    "convection": (convection, 0.012, 0.007),
    "lid-cavity": (lid, 20.0, 22.0),
    "heated-cavity": (heated, 40.0, 200.0),
    "orszag-tang": (mhd, 1.0, 10.0),
}


def loaded(flow: str, state: Path, **options: object) -> fc.Simulation:
    sim = FLOWS[flow][0](**options)
    sim.load(state)
    return sim


def develop(flow: str, state: Path) -> None:
    start, time, _ = FLOWS[flow]
    sim = start()
    sim.run(until=time, progress=False)
    sim.save(state)
    # A run with a fixed step saves nothing of what the adaptive step has learnt.
    loaded(flow, state, dt=sim.dt).save(state)


def velocity(sim: fc.Simulation) -> np.ndarray:
    return sim.evaluate(sim.problem.domain.vector("u"))


def survives(flow: str, state: Path, step: float) -> bool:
    """Whether a run over the span ends with less than twice the energy."""
    sim = loaded(flow, state, dt=step)
    bound = 2 * (velocity(sim) ** 2).mean()
    sim.run(until=sim.time + FLOWS[flow][2], progress=False)
    return bool((velocity(sim) ** 2).mean() < bound)


def damps_noise(flow: str, state: Path, step: float) -> bool:
    calm, noisy = (loaded(flow, state, dt=step) for _ in range(2))
    noisy.add(noisy.problem.domain.vector("u"), fc.Noise(1e-18 * (velocity(calm) ** 2).mean(), band=(0, 1e4)))
    bound = UNSTABLE_GROWTH * np.linalg.norm(velocity(noisy) - velocity(calm))
    for _ in range(10):
        for sim in calm, noisy:
            sim.run(steps=NOISY_STEPS // 10, progress=False)
        if not np.linalg.norm(velocity(noisy) - velocity(calm)) < bound:
            return False
    return True


def longest(passes: Callable[[str, Path, float], bool], flow: str, state: Path, guess: float) -> float:
    """The longest step that passes, to 2%, within a factor of 2 of the guess."""
    low = guess / 2
    high = guess * 2
    while high > 1.02 * low:
        step = (low * high) ** 0.5
        try:
            is_stable = passes(flow, state, step)
        except fc.BlowUpError:
            is_stable = False
        if is_stable:
            low = step
        else:
            high = step
    return low


def estimated_limits(flow: str, state: Path) -> tuple[float, float]:
    """That of the plane waves, and that which a run finds once they have held it back."""
    limit = loaded(flow, state)._loop._control._limit  # noqa: SLF001
    found = StabilityState()
    for _ in range(1 + WAITS[0]):
        limit.update(found, found.step)
    return found.wave_step, found.step


def counted_run(sim: fc.Simulation, state: Path, span: float, counts: list[int]) -> Callable[[], float]:
    """A task that returns its seconds, and appends the number of steps that it tried to `counts`."""
    stepper = sim._loop._control._stepper  # noqa: SLF001
    advance = stepper.advance

    def counted_advance(step: float, end: float) -> None:
        counts[-1] += 1
        advance(step, end)

    def run() -> float:
        sim.load(state)
        counts.append(0)
        return seconds_of(sim.run, until=sim.time + span, progress=False)

    stepper.advance = counted_advance
    return run


def compare(flow: str, folder: Path, turns: int) -> None:
    start, _, span = FLOWS[flow]
    state = folder / f"{flow}.h5"
    limits = folder / f"{flow}.json"
    if not state.exists():
        develop(flow, state)
    waves, estimate = estimated_limits(flow, state)
    if not limits.exists():
        limits.write_text(json.dumps([longest(test, flow, state, estimate) for test in (damps_noise, survives)]))
    true, survivable = json.loads(limits.read_text())
    # An unstable mode may level off before it ends a run, and a flow may speed up after its first steps.
    fixed = min(true, survivable)

    counts: dict[str, list[int]] = {"default": [], "fixed": []}
    sims = {"default": start(), "fixed": start(dt=fixed)}
    seconds = reported_turns({name: counted_run(sims[name], state, span, counts[name]) for name in sims}, turns)
    print(f"{flow}: the limit is {estimate / true:.2f} of the true {true:.3g}, and {waves / true:.2f} by plane waves")
    stages = counts["default"][-1] / counts["fixed"][-1]
    times = spread(seconds["default"] / seconds["fixed"])
    print(f"  over {counts['fixed'][-1]} steps of {fixed:.3g}: stages {stages:.2f}, time {times}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flows", nargs="+", choices=FLOWS, default=list(FLOWS))
    parser.add_argument("--states", type=Path, default=Path("states/step_cost"))
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_args()
    # The grids are coarse, and many of the steps are too long on purpose.
    warnings.simplefilter("ignore")
    arguments.states.mkdir(parents=True, exist_ok=True)
    for flow in arguments.flows:
        compare(flow, arguments.states, arguments.turns)


if __name__ == "__main__":
    main()
