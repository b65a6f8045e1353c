"""Each library problem against a closed form or a published value.

Measured errors, beside those in docs/validation.md, here and in test_reference_cases.py, test_decay_rates.py and
test_diagnostics.py:

- The velocity on the walls in those runs. Reference: 0. Largest error: round-off, 2e-16. Test:
  `test_reference_cases.py`.
- Channel flow; Couette flow; Stokes' oscillating wall. Reference: closed forms. Largest error: 2e-11; 2.4e-9; 7.7e-9.
  Test: `test_problems.py`.
- Quasi-static Hartmann flow. Reference: closed form. Largest error: near round-off, 2.3e-12. Test: `test_problems.py`.
- Frequencies of Hall waves; speeds of magnetosonic waves. Reference: closed forms. Largest error: 1.2e-9; 7.2e-6, both
  relative. Test: `test_problems.py`.
- Decay rates of a Stokes mode, and of two magnetic modes next to a vacuum. Reference: closed forms. Largest error:
  1.2e-9 relative. Test: `test_decay_rates.py`.
- Energy budget in 3-D MHD, for both kinds of wall. Reference: 0. Largest error: 1.4e-7 of the energy's change. Test:
  `test_diagnostics.py`.
"""

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, t, x, y, z
from fcpde.cli.main import main
from fcpde.problems import (
    anelastic_convection,
    cahn_hilliard,
    channel,
    compressible_mhd,
    couette,
    electron_inertia,
    forced_turbulence,
    ginzburg_landau,
    hall_mhd,
    magnetoconvection,
    orszag_tang,
    quasi_static,
    rayleigh_benard,
    rotating_convection,
    turbulent_channel,
)
from fcpde.problems.common import read


@pytest.fixture(autouse=True)
def leaves_its_picture_and_data_that_can_be_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pictures = list(tmp_path.glob("*.png"))
    data = [path.with_name(f"{path.stem}-data.h5") for path in pictures]
    assert {path for path in tmp_path.iterdir() if path.suffix not in (".xdmf", ".aliases")} == {*pictures, *data}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures)
    for path in data:
        assert main(["plot", str(path), min(read(path).keys() - {"time"})]) == 0


def test_channel_reaches_the_parabola(tmp_path):
    assert channel.main(Re=10, nx=6, nz=39, until=100) < 1e-10
    assert (tmp_path / "channel.png").exists()


@pytest.mark.parametrize(("frequency", "tolerance"), [(0, 1e-8), (2, 3e-8)])
def test_couette_and_stokes_wall(frequency, tolerance):
    assert couette.main(frequency, viscosity=0.2, until=10, dt=0.005) < tolerance


def test_nusselt_number_of_steady_rolls():
    nusselt = rayleigh_benard.main(until=1.5)
    assert nusselt == pytest.approx(2.6487, abs=1e-4)
    assert read("rayleigh-benard-data.h5")["Nusselt number"][-1] == pytest.approx(nusselt, rel=1e-13)


# Onsets by Chebyshev collocation at 41 points.
@pytest.mark.parametrize(
    ("script", "options"),
    [
        (rotating_convection, {"Ta": 0, "Ra": 1707.7618, "k": 3.1163}),
        (rotating_convection, {"Ta": 1000, "Ra": 2151.3412, "k": 3.4847}),
        (magnetoconvection, {"Q": 100, "Ra": 3757.2302, "k": 4.0120, "walls": "conducting"}),
        (magnetoconvection, {"Q": 1000, "Ra": 17102.838, "k": 5.8140, "walls": "vacuum"}),
    ],
)
@pytest.mark.slow
def test_decay_below_and_growth_above_the_onset(script, options):
    below, above = script.main(margin=1e-3, dt=2e-3, **options)
    assert below < 0 < above
    assert above == pytest.approx(-below, rel=5e-3)


def test_both_hall_branches():
    assert hall_mhd.main(hall=0.5, dt=2e-3) < 5e-9
    problem = hall_mhd.declare(fc.Domain(z=fc.Periodic(2 * sp.pi, 16)), hall_length=0.5)
    assert [hall_mhd.frequency(problem, 3, sign) for sign in (1, -1)] == pytest.approx([6, 1.5])
    assert hall_mhd.measured_frequency(hall_mhd.start(problem, 3, 1, scheme="rk4", dt=2e-3), 3) == pytest.approx(6)


@pytest.mark.slow
def test_quasi_static_hartmann_profile():
    assert quasi_static.main(Ha=5, Re=10, nx=6, nz=300, until=40) < 2e-11


def test_orszag_tang_budgets_close():
    imbalances = orszag_tang.main(n=32, diffusivity=0.1, until=1, dt=0.0125)
    assert len(imbalances) == 3
    assert max(imbalances.values()) < 1e-7


def test_magnetosonic_speeds():
    assert compressible_mhd.main(nz=39, dt=0.01) < 3e-5


@pytest.mark.slow
@pytest.mark.parametrize(("discretisation", "largest", "order"), [("collocation", 1e-6, 4), ("galerkin", 1e-7, 3.5)])
def test_compressible_mhd_converges_to_a_manufactured_solution(discretisation, largest, order):
    def error(points):
        box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16), y=fc.Periodic(2 * sp.pi, 16), z=fc.Walled(1, points, matching=5))
        problem = compressible_mhd.declare(box, alfven=0.7, diffusivity=0.01)
        even, odd, sin, cos = sp.cos(2 * sp.pi * z), sp.sin(sp.pi * z), sp.sin, sp.cos
        values = [
            1 + sp.exp(z) * cos(x - t) / 20,
            even * sin(y + t) / 4,
            even * cos(x) / 4,
            odd * z * sin(x + y - t) / 4,
        ]
        values += [odd * cos(y - t) / 10, odd * sin(x) / 10, even * cos(x + t) / 10]
        exact = dict(zip([box.scalar("rho"), *box.vector("u"), *box.vector("a")], values, strict=True))
        forced = [Eq(e.lhs - e.rhs, (e.lhs - e.rhs).subs(exact).doit()) for e in problem.equations]
        sim = fc.Simulation(
            fc.Problem(box, forced, problem.boundaries, problem.parameters),
            scheme="rk4",
            dt=2e-3,
            discretisation=discretisation,
        )
        for field, value in exact.items():
            sim.set(field, value)
        sim.run(until=0.2)
        return max(abs(sim.evaluate(field - value)).max() for field, value in exact.items())

    coarse, fine = error(39), error(71)
    assert fine < largest
    assert np.log(coarse / fine) / np.log(70 / 38) > order


@pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")
def test_the_turbulent_channel_is_laminar_at_a_low_reynolds_number(tmp_path):
    grid, times = {"nx": 18, "ny": 12, "nz": 27}, {"coarse_until": 14, "average_from": 15, "until": 15.1}
    bulk, centre, rms = turbulent_channel.main(2, **grid, **times, picture=str(tmp_path / "channel.png"))
    assert [bulk, centre, rms] == pytest.approx([2 / 3, 1, 0], abs=1e-5)
    assert read("channel-data.h5")["mean u"][-1, 13, 0] == pytest.approx(1, abs=1e-5)


def test_waves_with_electron_inertia():
    assert electron_inertia.main() < 5e-8


def test_a_ginzburg_landau_wave():
    assert ginzburg_landau.main(n=48, until=1) < 3e-5


@pytest.mark.slow
def test_anelastic_convection_passes_the_same_heat_through_both_walls():
    lower, upper = anelastic_convection.main()
    assert abs(upper / lower - 1) < 1e-8
    # Conduction alone would carry 0.28.
    assert lower > 0.5


@pytest.mark.slow
def test_anelastic_convection_without_stratification_is_boussinesq():
    assert anelastic_convection.main(contrast=1.000001) == pytest.approx([2.6487] * 2, abs=1e-4)


@pytest.mark.slow
def test_cahn_hilliard_keeps_its_mass_and_loses_free_energy():
    drift, fall = cahn_hilliard.main()
    assert drift < 3e-12
    assert fall > 0


@pytest.mark.slow
def test_forced_turbulence_takes_in_the_stated_power():
    assert forced_turbulence.main() == pytest.approx(1, abs=0.05)
