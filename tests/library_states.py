"""Each library problem in a developed state, and the test of whether a fixed step is stable there."""

import warnings

import numpy as np
import sympy as sp

import fcpde as fc
from fcpde.language.expressions import is_vector
from fcpde.problems import (
    channel,
    compressible_mhd,
    couette,
    hall_mhd,
    hartmann,
    magnetoconvection,
    orszag_tang,
    quasi_static,
    rayleigh_benard,
    rotating_convection,
    turbulent_channel,
)


def box(across, x=(2 * sp.pi, 16), y=None):
    return fc.Domain(x=fc.Periodic(*x), y=y and fc.Periodic(*y), z=across)


SLAB, GAP, SPAN, CIRCLE = fc.Walled(1, 39), fc.Walled(2, 39, origin=-1), (sp.pi, 8), fc.Periodic(2 * sp.pi, 16)
# The script, the arguments of its `declare`, those of its `start`, and how long the flow takes to develop.
STATES = {
    "channel": (channel, (box(GAP, y=SPAN), 200), {}, 300),
    "compressible-mhd": (compressible_mhd, (box(fc.Walled(1, 39, matching=5)), 0.7), {"kx": 1, "sign": -1}, 2),
    "couette": (couette, (box(SLAB, x=(1, 16)), 0.005, 0), {}, 20),
    "hall-mhd": (hall_mhd, (box(CIRCLE, x=(2 * sp.pi, 8)), 0.5), {"k": 1, "sign": -1}, 2),
    "hartmann": (hartmann, (box(SLAB, y=SPAN), "vacuum", 2.5), {}, 30),
    "magnetoconvection": (magnetoconvection, (box(SLAB, x=(sp.pi / 2, 16)), 1e4, 100), {"k": 4, "amplitude": 0.1}, 0.5),
    "orszag-tang": (orszag_tang, (box(CIRCLE, y=(2 * sp.pi, 16)), 0.3), {}, 0.3),
    "quasi-static": (quasi_static, (box(GAP, y=SPAN), 5, 200), {}, 40),
    "rayleigh-benard": (rayleigh_benard, (box(SLAB, x=(2, 32)), 1e4), {}, 0.5),
    "rotating-convection": (
        rotating_convection,
        (box(SLAB, x=(sp.pi / 2, 16)), 1e4, 1e3),
        {"k": 4, "amplitude": 0.1},
        0.5,
    ),
    "turbulent-channel": (turbulent_channel, (turbulent_channel.channel(48, 6, 25, 1.0), 60), {}, 1.0),
}


def developed(name, scheme, **method):
    script, arguments, options, time = STATES[name]
    problem = script.declare(*arguments)
    sim = script.start(problem, scheme=scheme, tolerance=0.01, **method, **options)
    explicit_diffusion = not scheme.startswith("imex")
    sim.run(until=time, steps=300 if explicit_diffusion else None, progress=False)
    # Long enough for the limit of stability to be measured.
    sim.run(steps=85)
    return sim


def limited_by_stability(sim):
    return sim.dt > 0.5 * sim._loop._control.stability.step > 0


def with_fixed_step(sim, step, **options):
    """A new run of the problem. Unlike one with `dt`, it steps in the frame to which the limit of `sim` belongs."""
    fixed = fc.Simulation(sim.problem, **options)
    control = fixed._loop._control
    stepper = control._stepper

    def advance(until, next_stop):
        if control.frame.axes:
            stepper.move_frame(sim._loop._control._stepper.frame_velocity)
        stepper.advance(step, stepper.clock.time + step)
        return step

    control.advance = advance
    return fixed


def growth_of_noise(sim, step, path, steps=200):
    """The most by which the difference between two nearly equal runs grows."""
    sim.save(path)
    fields = [f for f in sim.problem.domain.fields.values() if str((f[0] if is_vector(f) else f).func) in evolved(sim)]
    twins = [with_fixed_step(sim, step, **vars(sim._parts.options.method)) for _ in range(2)]

    def distance():
        return np.sqrt(sum(((twins[0].evaluate(f) - twins[1].evaluate(f)) ** 2).sum() for f in fields))

    with warnings.catch_warnings(action="ignore"):
        for twin in twins:
            twin.load(path)
        for field in fields:
            twins[1].add(field, fc.Noise(1e-20, band=(0, 1e3)))
        start, largest = distance(), 0
        try:
            for _ in range(10):
                for twin in twins:
                    twin.run(steps=steps // 10, progress=False)
                largest = max(largest, distance() / start)
        except fc.BlowUpError:
            return np.inf
    return largest


def evolved(sim):
    return [sim.plan.components[c] for solve in sim.plan.evolution.solves for c in solve.components]
