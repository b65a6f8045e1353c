"""The command line: its options, its text, and resuming scripts that make several simulations."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest
import short_run

from fcpde.cli.main import main, run_parser

ENSEMBLE = """
from pathlib import Path
import numpy as np, sympy as sp
import fcpde as fc

def main(alike: bool = False, skip: bool = False, crash: bool = False):
    ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
    f, rate = ring.scalar("f"), sp.Symbol("rate")
    for member in 1, 2:
        if skip and Path(f"{member}.npy").exists():
            continue
        sim = fc.Simulation(fc.Problem(ring, [fc.Eq(fc.dt(f), rate * fc.lap(f))], parameters={rate: 1}), dt=0.1)
        sim.set(f, sp.cos(fc.x + (0 if alike else member)))
        seen = []
        def watch(sim):
            seen.append(sim.steps)
            if crash and (member, sim.steps) == (2, 5):
                raise KeyboardInterrupt
        sim.call(watch, fc.Every(steps=1))
        sim.run(steps=2)
        sim.set(rate, member)
        sim.run(steps=6)
        np.save(f"{member}.npy", sim.evaluate(f))
        Path(f"{member}.first").write_text(str(seen[:1]))
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("first_is_short", [False, True])
@pytest.mark.parametrize("flags", [[], ["--skip"], ["--alike"]], ids=str)
def test_each_simulation_resumes_its_own_checkpoint(flags, first_is_short):
    Path("mine.py").write_text(ENSEMBLE)
    command = ["run", "mine.py", *flags]
    assert main(command) == 0
    expected = [np.load(f"{member}.npy") for member in (1, 2)]
    for path in Path().glob("*.npy"):
        path.unlink()
    assert main([*command, "--crash", "--checkpoint-every", "1e-9"]) == 130
    if first_is_short:
        Path("mine.checkpoint.h5").unlink()
    assert main([*command, "--resume"]) == 0
    assert np.array_equal([np.load(f"{member}.npy") for member in (1, 2)], expected)
    assert Path("2.first").read_text() == "[5]"


@pytest.mark.slow
def test_a_presets_result_is_replaced_only_when_asked(capsys):
    command = ["run", "hartmann", "--preset", "C2", "--nx", "4", "--ny", "4", "--nz", "39", "--matching", "5"]
    command += ["--dt", "0.01", "--until", "0.01"]
    short_run.start(0.1).save("C2.h5")
    before = Path("C2.h5").read_bytes()
    assert main(command) == 1
    assert "C2.h5 holds an earlier result" in capsys.readouterr().err
    assert Path("C2.h5").read_bytes() == before
    assert main([*command, "--overwrite"]) == 0
    assert Path("C2.h5").read_bytes() != before


@pytest.mark.parametrize("number", ["-1e-3", "-1E+3", "-.5e1", "-2.", "-inf", "-3"])
def test_negative_numbers_as_options(number, capsys):
    Path("mine.py").write_text("def main(drift: float = 0.0, fast: bool = False):\n    print(drift, fast)\n")
    assert main(["run", "mine.py", "--drift", number, "--fast"]) == 0
    assert capsys.readouterr().out == f"{float(number)} True\n"


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "90": 90,
        "1e-3": 0.001,
        "30:15": 1815,
        "23:30:00": 84_600,
        "2-0": 172_800,
        "0-12": 43_200,
        "1-23:30": 171_000,
        "1-23:30:15": 171_015,
        "UNLIMITED": np.inf,
    }.items(),
)
def test_a_wall_time_may_have_days(text, seconds):
    assert run_parser("mine").parse_args(["--wall-time", text]).wall_time == seconds


@pytest.mark.parametrize("text", ["", "0", "0-0", "1-", "1--1", "1:-5", "1:2:3:4", "1-2:3:4:5", "nan", "1d"])
def test_a_wall_time_in_no_known_form_is_refused(text, capsys):
    with pytest.raises(SystemExit):
        run_parser("mine").parse_args(["--wall-time", text])
    assert "D-H:M:S" in capsys.readouterr().err.splitlines()[-1]


def test_names_that_the_terminal_lacks_are_escaped(monkeypatch):
    short_run.start(0.1, quantities={"θ": short_run.f}).run(steps=1)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "ascii", write_through=True))
    assert main(["info", "out.h5"]) == 0
    assert rb"\u03b8 (time: 2" in printed.getvalue()
