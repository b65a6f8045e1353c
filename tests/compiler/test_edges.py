"""Sources, wall data and coefficients that have edges."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import fcpde as fc
from fcpde import Eq, div, dn, dt, ez, grad, lap, t, x, y, z

# The fields of these tests have kinks.
pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")
a = sp.Symbol("a")
SHAPES = {
    "periodic": {"x": fc.Periodic(1, 16), "z": fc.Periodic(1, 20)},
    "channel": {"x": fc.Periodic(1, 16), "z": fc.Walled(1, 21, stretch=1)},
    "cavity": {"x": fc.Walled(1, 16), "z": fc.Walled(1, 21)},
    "channel in 3-D": {"x": fc.Periodic(1, 12), "y": fc.Periodic(1, 6), "z": fc.Walled(1, 16)},
    "duct": {"x": fc.Periodic(1, 12), "y": fc.Walled(1, 16), "z": fc.Walled(1, 16)},
}
SQUARED_RADIUS = (x - 0.43) ** 2 + (z - 0.52) ** 2


def where(condition, value=1):
    return sp.Piecewise((value, condition), (0, True))


def on_walls(box, *conditions):
    walled = [coordinate for coordinate, axis in box.axes.items() if isinstance(axis, fc.Walled)]
    return {wall: list(conditions) for coordinate in walled for wall in box.walls(coordinate)}


def slab(points=41):
    box = fc.Domain(z=fc.Walled(1, points))
    return box, box.scalar("T")


# Each source, its mean, and the relative error that is allowed.
SOURCES = [
    (where((x > 0.25) & (x <= 0.5)), 0.25, 1e-12),
    (where((x < 0.3) & (z > 0.5), x * z**2), 0.045 * 7 / 24, 1e-12),
    (where(abs(z - 0.52) < 1e-4), 2e-4, 1e-11),
    (1 + sp.sign(z - 0.5) + sp.Mod(x, 0.4), 1.18, 1e-12),
    (sp.Max(0, 0.1 - abs(z - 0.33)), 0.01, 1e-12),
    (sp.Heaviside(x + z - 0.7), 0.755, 1e-12),
    (where((z > 0.1) & (z < 2 * x - 0.1) & (z < 1 - x)), 0.8**2 / 3, 1e-6),
    (where(SQUARED_RADIUS < 0.09), 0.09 * np.pi, 1e-6),
    (where(SQUARED_RADIUS < 1e-4), 1e-4 * np.pi, 1e-6),
    (where(abs(x - 0.3 - 5 * t) < 0.1), 0.2, 1e-12),
    (where((x - 0.3 - 5 * t) ** 2 + (z - 0.5) ** 2 < 0.04), 0.04 * np.pi, 1e-4),
]


@pytest.mark.parametrize("shape", ["periodic", "channel", "cavity"])
def test_a_source_puts_in_its_true_total_and_has_that_mean(shape):
    box = fc.Domain(**SHAPES[shape])
    fields = [box.scalar(f"T{index}") for index in range(len(SOURCES))]
    equations = [Eq(dt(T), lap(T) + source) for T, (source, _, _) in zip(fields, SOURCES, strict=True)]
    problem = fc.Problem(box, equations, on_walls(box, *(Eq(dn(T), 0) for T in fields)))
    sim = fc.Simulation(problem, dt=0.01, backend="numpy")
    sim.run(steps=2)
    for T, (source, mean, error) in zip(fields, SOURCES, strict=True):
        assert sim.mean(T) / sim.time == pytest.approx(mean, rel=error), source
        assert sim.mean(source) == pytest.approx(mean, rel=error), source


@pytest.mark.parametrize("shape", ["channel in 3-D", "duct"])
def test_both_back_ends_take_a_ball_a_pulsed_brick_and_a_masked_sink(shape):
    box = fc.Domain(**SHAPES[shape])
    T = box.scalar("T")
    ball = where(SQUARED_RADIUS + (y - 0.5) ** 2 < a**2)
    brick = where((x > 0.1) & (x < 0.4) & (y < 0.5) & (z > 0.3), 100 * t)
    sink = sp.Piecewise((-T, (x + z > 0.9) & (t > 0.025)), (0, True))
    problem = fc.Problem(box, [Eq(dt(T), lap(T) + ball + brick + sink)], on_walls(box, Eq(dn(T), 0)), {a: 0.1})
    results = []
    for backend in "llvm", "numpy":
        sim = fc.Simulation(problem, dt=0.01, backend=backend)
        sim.run(steps=1)
        sim.set(a, 0.3)
        sim.run(steps=1)
        assert sim.mean(T) == pytest.approx(0.01 * 4 / 3 * np.pi * 0.028 + 0.105 * 0.02, rel=1e-4)
        sim.run(steps=2)
        results.append(sim.evaluate(T))
    assert abs(results[0] - results[1]).max() < 1e-15


@pytest.mark.parametrize("shape", ["channel", "cavity", "channel in 3-D", "duct"])
def test_a_flux_through_part_of_a_wall_puts_in_its_true_heat(shape):
    box = fc.Domain(**SHAPES[shape])
    T = box.scalar("T")
    bottom, top = box.walls(z)
    spot = where((x - 0.4) ** 2 + (y - 0.5) ** 2 < 0.04, 5 / np.pi) if y in box.axes else where(x < 0.2)
    walls = on_walls(box, Eq(dn(T), 0))
    walls[bottom] = [Eq(dn(T), spot)]
    walls[top] = [Eq(dn(T), where(abs(x - 0.25 - t) < 0.125, 100 * t))]
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), lap(T))], walls), dt=0.01, backend="numpy")
    sim.run(steps=2)
    assert sim.mean(T) == pytest.approx(0.2 * 0.02 + 0.25 * 0.02, rel=1e-6)


@pytest.mark.parametrize("edge", [0.4, 0.4 + 1e-13, 0.4137])
def test_the_steady_state_beside_a_heater(edge):
    """By Gauss's law, the heat of the layer below the edge flows through the rest."""
    box, T = slab()
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(dn(T), 0)], top: [Eq(T, 0)]}
    solution = fc.solve(fc.Problem(box, [Eq(lap(T), -where(z <= a))], walls, {a: edge}))
    exact = sp.Piecewise((edge - edge**2 / 2 - z**2 / 2, z < edge), (edge * (1 - z), True))
    assert solution.mean(T) == pytest.approx(edge / 2 - edge**3 / 6, rel=1e-10)
    assert abs(solution.evaluate(T - exact)).max() < 2e-5


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_heaters_in_layers_of_different_heat_capacity(backend):
    box = fc.Domain(**SHAPES["channel"])
    T = box.scalar("T")
    capacity = 1 + where(z < 0.31, a)
    heaters = where(z < 0.31) + where((z > 0.5) & (z < 0.7) & (x < 0.3))
    equation = Eq(capacity * dt(T), div((1 + where(z < 0.31, 3)) * grad(T)) + heaters)
    sim = fc.Simulation(fc.Problem(box, [equation], on_walls(box, Eq(dn(T), 0)), {a: 2}), dt=0.01, backend=backend)
    sim.run(steps=2)
    assert sim.mean(capacity * T) == pytest.approx(0.37 * 0.02, rel=1e-7)


def test_each_fourier_mode_of_a_source_is_the_true_one():
    ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 16, origin=-1))
    f = ring.scalar("f")
    sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), where(x < 1))]), dt=1, backend="numpy")
    sim.run(steps=1)
    series = (1 + sum(2 * np.sin(k) / k * sp.cos(k * x) for k in range(1, 8))) / np.pi
    nyquist = 2 * np.sin(8) / 8 * np.cos(8) * sp.cos(8 * (x + 1)) / np.pi
    assert abs(sim.evaluate(f - series - nyquist)).max() < 1e-7


def test_a_mean_over_one_axis_is_integrated_along_that_axis_alone():
    box = fc.Domain(**SHAPES["channel"])
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("T")), 0)]), backend="numpy")
    heights = sim.mean(z, over=x)
    assert sim.mean(where(x < z), over=x) == pytest.approx(heights, abs=1e-12)
    assert sim.mean(where((x < 0.3) & (z > 0.6)), over=x) == pytest.approx(0.3 * (heights > 0.6), abs=1e-12)


MASKS = [
    where(z > 0.63),
    sp.Heaviside(z - 0.62) * (z - 0.62),
    where((z > 0.61) & (x < 0.7), sp.sqrt(z - 0.61)),
    where(SQUARED_RADIUS < 0.1),
]


@pytest.mark.parametrize("shape", ["periodic", "channel", "cavity"])
@pytest.mark.filterwarnings("ignore:.*not periodic")
def test_a_sponge_feeds_no_mode_and_leaves_its_target_alone(shape):
    box = fc.Domain(**SHAPES[shape])
    f = box.scalar("f")
    target = 300 + (sp.cos(2 * sp.pi * z) if shape == "periodic" else z)
    sponge = sum(MASKS) * (f - target) + sp.Piecewise((2 * (f - target), z < 0.22), (0, True))
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), -sponge - MASKS[1] * (f - target))]), backend="numpy", dt=0.1)
    sim.set(f, target)
    sim.run(steps=2)
    assert abs(sim.evaluate(f - target)).max() < 1e-7
    # The rate of change of the energy is never positive, even for a spike that lies next to an edge.
    for mask in MASKS:
        for index in range(11, 14):
            sim.set(f, np.outer(np.ones(16), np.eye(box.axes[z].line.points)[index]))
            assert sim.mean(mask * f**2) >= 0


def test_a_stiff_mask_that_is_implicit_decays_at_its_true_rate():
    """A cosine below the edge meets a cosh above it."""
    box, T = slab(64)
    problem = fc.Problem(box, [Eq(dt(T), lap(T) - where(z > 0.4137, 400) * T)], on_walls(box, Eq(dn(T), 0)))
    sim = fc.Simulation(problem, implicit=[where(z > 0.4137, 400) * T], dt=0.02, backend="numpy")
    sim.set(T, 1)
    sim.run(until=0.4)
    before = sim.mean(T)
    sim.run(until=0.6)
    k = brentq(lambda k: k * np.tan(0.4137 * k) - (q := np.sqrt(400 - k**2)) * np.tanh(0.5863 * q), 1, 3.7)
    assert np.log(before / sim.mean(T)) / 0.2 == pytest.approx(k**2, rel=2e-3)


@pytest.mark.parametrize("shape", ["channel", "cavity"])
def test_a_heater_that_holds_the_mean_of_a_region(shape):
    box = fc.Domain(**SHAPES[shape])
    T = box.scalar("T")
    G = box.uniform("G")
    region = where(z > 0.17)
    equations = [Eq(dt(T), lap(T) + G * where(z < 0.3) - T), Eq(fc.Mean(region * T), 1)]
    sim = fc.Simulation(fc.Problem(box, equations, on_walls(box, Eq(dn(T), 0))), dt=0.05, backend="numpy")
    sim.run(until=3)
    assert sim.mean(region * T) == pytest.approx(1, rel=1e-12)
    # In the heater T = G (1 - sinh(0.7) cosh(z) / sinh(1)), and the mean of T is 0.3 G.
    assert sim.mean(T) / 0.3 == pytest.approx(1 / (0.13 + np.sinh(0.7) * np.sinh(0.17) / np.sinh(1)), rel=1e-3)


def test_a_wall_that_is_cooled_in_part_keeps_the_temperature_of_the_coolant():
    box = fc.Domain(**SHAPES["channel"])
    T = box.scalar("T")
    walls = on_walls(box, Eq(dn(T), where((x > 0.2) & (x < 0.53), 5) * (300 - T)))
    assert abs(fc.solve(fc.Problem(box, [Eq(dt(T), lap(T))], walls)).evaluate(T - 300)).max() < 1e-7


@pytest.mark.parametrize(
    ("shape", "jet"),
    [
        ("channel in 3-D", where((x - 0.4) ** 2 + (y - 0.5) ** 2 < 0.04, 25 / np.pi)),
        ("cavity", sp.exp(-(((x - 0.4) / 0.01) ** 2)) / 0.01 / np.sqrt(np.pi)),
    ],
)
def test_a_narrow_jet_balances_a_wide_outlet(shape, jet):
    box = fc.Domain(**SHAPES[shape])
    u = box.vector("u")
    p = box.scalar("p")
    bottom, top = box.walls(z)
    outlet = 1 if y in box.axes else 6 * x * (1 - x)

    def flow(strength):
        walls = on_walls(box, fc.NoSlip(u)) | {bottom: [fc.NoSlip(u, jet * ez)]}
        walls[top] = [fc.NoSlip(u, strength * outlet * ez)]
        problem = fc.Problem(box, [Eq(dt(u), lap(u) - grad(p)), Eq(div(u), 0)], walls)
        sim = fc.Simulation(problem, dt=0.01, backend="numpy")
        sim.run(steps=1)
        return sim.mean(u[2])

    assert flow(1) == pytest.approx(1, rel=1e-6)
    with pytest.raises(fc.ProblemError, match="net flow"):
        flow(1.001)
