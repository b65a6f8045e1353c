"""A quick version of each script in examples/, and the paper's presets and splitting."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import reference_cases
import scipy.linalg
from jax_marks import with_jax
from scipy.integrate import simpson

import fcpde as fc
from fcpde import At, curl, div, ez, mhd, x, y, z
from fcpde.cli.main import main
from fcpde.problems import hartmann

EXAMPLES = Path(__file__).parent.parent / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(name, **options):
    result = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](**options)
    assert list(Path().glob("*.png"))
    return result


def test_every_example_has_a_test():
    assert [path.stem for path in EXAMPLES.glob("*.py") if f"test_{path.stem}" not in globals()] == []


def test_continuation():
    coarse, fine = (np.array(list(example("continuation", points=n, continuation=25).values())) for n in (225, 449))
    assert (np.log2(coarse / fine) > 3.7).all()


@pytest.mark.slow
def test_nagata():
    assert example("nagata") == pytest.approx(127.7, rel=5e-3)


@pytest.mark.slow
def test_laminar():
    found = example("laminar", runs="C4 V3", nx=6, ny=4, nz=55, until=200)
    assert (round(found["C4"], 2), round(found["V3"])) == (2.5, 64)


@pytest.mark.slow
def test_convergence():
    results, orders = example("convergence", intervals=23, refinements=2, steps=3)
    assert list(orders.values()) == pytest.approx([1, 2, 3, 4, 2, 3], abs=0.3)
    for wall_solve in "paper", "direct":
        in_time, in_space = results[wall_solve, "1 / dt"][1], results[wall_solve, "Nz"][1]
        # 24 points are too few for the layers to show their slope, so the errors themselves are held.
        assert (in_space["u"] < [5e-14, 5e-16]).all()
        assert in_space["u"][0] > 30 * in_space["u"][1]
        assert in_space["div b, coefficients"].max() < 2e-31
        assert np.log2(in_time["energy"][0] / in_time["energy"][1]) == pytest.approx(2, abs=0.3)
    assert results["direct", "1 / dt"][1]["slip"].max() < 1e-31
    assert -np.diff(np.log2(results["paper", "1 / dt"][1]["slip"])) == pytest.approx(4, abs=0.3)


@pytest.mark.slow
def test_turbulence(capsys):
    """Too short to become turbulent, but the fluctuations must obey the budgets of energy and mean momentum."""
    sim = example("turbulence", preset="V42", nx=24, ny=24, nz=55, matching=6, spin_up=0.5, until=3)
    u, a = map(sim.problem.domain.vector, "ua")
    # The paper's V42, with eta = nu.
    nu, G, B = 1e-3, 1e-2, curl(a) + ez / 100
    Re0 = float(capsys.readouterr().out.split("Re0 = ")[1].split(";")[0])
    assert Re0 == pytest.approx(sim.mean(u[0], over=(x, y))[27] / 2 / nu, abs=2)

    energy = mhd.kinetic_energy(u) + mhd.total_magnetic_energy(a)
    power = G * u[0] - mhd.dissipation(u, a, nu, nu)
    force = G + (nu * u[0].diff(z) - u[0] * u[2] + B[0] * B[2]).diff(z)
    history = []
    for time in np.linspace(3, 3.4, 9):
        sim.run(until=time)
        # The points next to a wall also feel its condition.
        profiles = [sim.mean(each, over=(x, y))[3:-3] for each in (u[0], force)]
        history.append([sim.mean(energy), sim.mean(power), *profiles])
    energies, powers, flows, forces = map(np.array, zip(*history, strict=True))
    for amounts, rates, tolerance in (energies, powers, 6e-3), (flows, forces, 5e-4):
        change = amounts[-1] - amounts[0]
        assert abs(change - simpson(rates, dx=0.05, axis=0)).max() < tolerance * abs(change).max()

    assert abs(sim.evaluate(u)[..., [0, -1]]).max() < 3e-15
    assert abs(sim.evaluate(div(u))).max() < 2e-3
    for height, outward in (0, -1), (1, 1):
        assert abs(sim.evaluate(At(outward * a.diff(z) + fc.gamma * a, z=height))).max() < 1e-5


@pytest.mark.slow
def test_long_turbulence():
    """C3 is laminar, so its noise decays and both grids have the closed form's Re0."""
    found = example("long_turbulence", preset="C3", nx=8, ny=8, nz=24, until=200, fine_until=200)
    assert list(found.values()) == pytest.approx([10 * (1 - 1 / np.cosh(5))] * 2, rel=1e-3)


@pytest.mark.slow
def test_magnetoconvection_onset():
    steady, conducting, vacuum = example("magnetoconvection_onset", strongest=1000, count=2, nz=39).values()
    assert steady[-1] == pytest.approx(17102.838, rel=1e-4)
    assert max(conducting[-1], vacuum[-1]) < 0.7 * steady[-1]


def test_presets_hold_the_papers_parameters():
    assert len(hartmann.PRESETS) == 28
    problem = hartmann.declare_preset("C36")
    assert {symbol.name: value for symbol, value in problem.parameters.items()} == pytest.approx(
        {"nu": 2.5e-5, "eta": 2.5e-5, "G": 2.5e-4, "b0": 2.5e-4}
    )
    assert "256" in repr(problem.domain)
    assert "487, matching=10, continuation=25" in repr(problem.domain)


@pytest.mark.slow
def test_a_preset_first_makes_the_runs_before_it(capsys):
    assert main(["run", "hartmann", "--preset", "C21", "--nx", "6", "--ny", "4", "--nz", "39", "--until", "150"]) == 0
    assert {path.name for path in Path().glob("C*.h5")} == {"C2.h5", "C21.h5"}
    assert round(float(capsys.readouterr().out.split("Re0 = ")[1].split()[0])) == 67
    assert main(["run", "hartmann", "--preset", "C21", "--Ha", "3"]) == 1


@pytest.mark.parametrize("name", ["conducting", "magnetoconvection"])
def test_the_papers_splitting_is_close_to_the_direct_solve_and_restarts_exactly(name):
    case = reference_cases.declare(name, (8, 8, 71))
    direct, split, second = (
        reference_cases.start(case, scheme="rk2", dt=1e-3, wall_solve=how, discretisation="collocation")
        for how in ("direct", "paper", "paper")
    )
    direct.run(steps=10)
    split.run(steps=5)
    split.save("state.h5")
    second.load("state.h5")
    for sim in split, second:
        sim.run(steps=5)
    assert 1e-9 < abs(split.evaluate(case.u + case.a) - direct.evaluate(case.u + case.a)).max() < 2e-4
    assert np.array_equal(split.evaluate(case.u), second.evaluate(case.u))
    with pytest.raises(fc.ProblemError, match="explicit"):
        fc.Simulation(case.problem, wall_solve="paper")


@with_jax
def test_recover_parameters():
    assert example("recover_parameters", until=4, noise=0) == pytest.approx([1, 1], rel=1e-4)


@with_jax
def test_optimal_seed():
    """The gain is the squared norm of the propagator, which is here a dense matrix on the same Fourier modes."""
    numbers = np.arange(-3, 4)
    shifts = np.eye(7, k=-1), np.eye(7, k=1)
    cos, sin = (shifts[0] + shifts[1]) / 2, (shifts[0] - shifts[1]) / 2j
    one = np.eye(7)
    flow = np.kron(one, cos), np.kron(sin, one), np.kron(one, sin) + np.kron(cos, one)

    def crossed(v):
        return np.block([[0 * v[0], -v[2], v[1]], [v[2], 0 * v[0], -v[0]], [-v[1], v[0], 0 * v[0]]])

    def gain(along):
        k = np.kron(np.diag(numbers), one), np.kron(one, np.diag(numbers)), along * np.eye(49)
        diffusion = np.kron(np.eye(3), sum(part**2 for part in k)) / 8
        propagator = scipy.linalg.expm(4 * (1j * crossed(k) @ crossed(flow) - diffusion))
        return np.linalg.norm(propagator @ scipy.linalg.null_space(np.hstack(k)), 2) ** 2

    assert example("optimal_seed", points=8, until=4.0) == pytest.approx(max(gain(0), gain(0.538462)), rel=1e-4)
