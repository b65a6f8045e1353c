"""The library's boxes with corners, stepped in time, against published values."""

import pytest

import fcpde as fc
from fcpde import x, y
from fcpde.problems import heated_cavity, lid_cavity, mantle_convection, mhd_duct, rayleigh_taylor

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def test_the_lid_driven_cavity():
    box = fc.Domain(x=fc.Walled(1, 48, stretch=1.5), y=fc.Walled(1, 48, stretch=1.5))
    u, sim = box.vector("u"), fc.Simulation(lid_cavity.declare(box, 1000), dt=0.02)
    sim.run(until=130)
    least = lid_cavity.least
    extremes = least(sim, u[0], "x", y), -least(sim, -u[1], "y", x), least(sim, u[1], "y", x)
    assert extremes == pytest.approx(lid_cavity.BOTELLA_PEYRET, abs=5e-5)


def test_the_heated_square(tmp_path):
    assert heated_cavity.main(1e4, 20, 0.8, picture=tmp_path / "a.png") == pytest.approx(2.2448, rel=3e-5)


def test_hunts_flow_from_noise(tmp_path):
    assert mhd_duct.main(Ha=20, n=24, picture=tmp_path / "a.png") == pytest.approx(0.1332673318, rel=7e-8)


def test_blankenbachs_case_2a(tmp_path):
    assert mantle_convection.main(picture=tmp_path / "a.png") == pytest.approx(10.0660, rel=2e-4)


def test_rayleighs_growth_rate(tmp_path):
    assert abs(rayleigh_taylor.main(Re=100, n=16, until=0.3, picture=tmp_path / "a.png")) < 3e-6
