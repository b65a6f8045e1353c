"""The Hartmann script, and the command that runs it."""

import shutil

import numpy as np
import pytest
from marks import slow_but

import fcpde as fc
from fcpde.cli.main import main
from fcpde.problems import hartmann
from fcpde.problems.common import read


@pytest.mark.slow
@pytest.mark.parametrize(
    ("walls", "Ha", "tolerance"),
    [
        *(("conducting", Ha, 1e-11) for Ha in (1, 5, 7.5)),
        *(("vacuum", 1, 1e-11), ("vacuum", 5, 2e-9), ("vacuum", 7.5, 1e-8)),
    ],
)
def test_laminar_profile_by_collocation(walls, Ha, tolerance):
    assert laminar_error(walls, Ha, discretisation="collocation") < tolerance


@pytest.mark.parametrize(("walls", "tolerance"), [("conducting", 1e-10), ("vacuum", 5e-10)])
@pytest.mark.parametrize("Ha", slow_but([1, 7.5], 7.5))
def test_laminar_profile(walls, Ha, tolerance):
    assert laminar_error(walls, Ha) < tolerance


def laminar_error(walls, Ha, **options):
    box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 231))
    sim = fc.Simulation(hartmann.declare(box, walls, Ha), dt=0.25, **options)
    sim.run(until=600)
    core = 0.05 * 0.5**2 / 5e-3 / (Ha**2 if walls == "conducting" else Ha * np.tanh(Ha))
    exact = core * (1 - np.cosh(Ha * (2 * box.grid(fc.z) - 1)) / np.cosh(Ha))
    return abs(sim.evaluate(box.vector("u")[0]) - exact).max()


def test_list(capsys):
    assert main(["list"]) == 0
    assert "Hartmann flow" in capsys.readouterr().out


@pytest.mark.parametrize("copied", slow_but([False, True], False))
def test_run_prints_its_error_and_saves_a_picture(tmp_path, monkeypatch, capsys, copied):
    monkeypatch.chdir(tmp_path)
    name = shutil.copy(hartmann.__file__, "mine.py") if copied else "hartmann"
    assert (
        main(["run", name, "--walls", "vacuum", "--Ha", "2", "--nx", "6", "--ny", "6", "--nz", "39", "--until", "300"])
        == 0
    )
    printed = capsys.readouterr()
    assert "100%" in printed.err
    assert float(printed.out.split("centre: ")[1].split(". ")[0]) < 1e-6
    assert (tmp_path / "hartmann.png").read_bytes().startswith(b"\x89PNG")
    records = read("hartmann-data.h5")
    assert records["time"][-1] == 300
    assert records["mean u"][-1, 19, 0] == pytest.approx(1.25 * np.tanh(1), rel=1e-6)
    if not copied:
        assert main(["plot", "hartmann-data.h5"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["run", "hartman"], "Did you mean hartmann?"), (["run", "hartmann", "--nz", "5"], "too few points")],
)
def test_errors_are_one_line(capsys, arguments, message):
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
