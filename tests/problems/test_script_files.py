"""The files that a script leaves when it is run again, overwritten or resumed."""

from pathlib import Path

import numpy as np
import pytest

from fcpde.cli.main import main
from fcpde.problems.common import choose_files, read

SCRIPT = """
import fcpde as fc
from fcpde.problems.common import choose_files, evenly

def main(start: float = 1.0, picture: str = "decay.png", crash: bool = False):
    box = fc.Domain(x=fc.Periodic(1, 4))
    f = box.scalar("f")
    sim = fc.Simulation(fc.Problem(box, [fc.Eq(fc.dt(f), -f)]), "rk4", 0.05, backend="numpy")
    sim.set(f, start)
    picture, data = choose_files(picture)
    sim.write(data, {"f": fc.Mean(f)}, evenly(1, 4))
    def interrupt(sim):
        if crash and sim.time > 0.5:
            raise KeyboardInterrupt
    sim.call(interrupt, fc.Every(steps=1))
    sim.run(until=1)
    open(picture, "w").write(str(start))
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SCRIPT)


def holds(stem, start):
    decay = pytest.approx(start * np.exp(-np.linspace(0, 1, 5)), rel=1e-6)
    return read(f"{stem}-data.h5")["f"] == decay and float(Path(f"{stem}.png").read_text()) == start


@pytest.mark.parametrize("stem", ["decay", "folder/a.b"])
def test_a_second_run_is_numbered_unless_it_overwrites_or_resumes(stem, capsys):
    Path("folder").mkdir()
    command = ["run", "mine.py", "--picture", f"{stem}.png", "--start"]
    assert main([*command, "1"]) == 0
    assert main([*command, "2", "--crash"]) == 130
    assert f"so this run's are {Path(stem).name}-2." in capsys.readouterr().err
    assert main([*command, "2", "--resume"]) == 0
    assert holds(stem, 1) and holds(f"{stem}-2", 2)
    assert main([*command, "3", "--overwrite", "--crash"]) == 130
    assert main([*command, "3", "--resume"]) == 0
    assert holds(stem, 3) and holds(f"{stem}-2", 2)


def test_a_checkpoint_under_the_scripts_name_is_resumed_once_it_has_the_pictures():
    Path("mine.py").write_text("\n".join(line for line in SCRIPT.splitlines() if "data" not in line))
    assert main(["run", "mine.py", "--crash", "--checkpoint-every", "1e-9"]) == 130
    Path("mine.py").write_text(SCRIPT)
    Path("mine.checkpoint.h5").rename("decay.checkpoint.h5")
    assert main(["run", "mine.py", "--resume"]) == 0
    assert read("decay-data.h5")["time"][0] == pytest.approx(0.5)


@pytest.mark.parametrize("asked", ["a.png", "a"])
def test_no_picture_is_replaced(asked):
    assert choose_files(asked) == ("a.png", "a-data.h5")
    for name in "a.png", "a-2.png", "a-3.checkpoint.h5", "a-4-data.h5":
        Path(name).touch()
    assert choose_files(asked) == ("a-5.png", "a-5-data.h5")


def test_a_resumed_run_leaves_the_picture_that_it_found():
    Path("decay.png").write_text("the user's own")
    assert main(["run", "mine.py", "--crash"]) == 130
    assert main(["run", "mine.py", "--resume"]) == 0
    assert holds("decay-2", 1)
    assert Path("decay.png").read_text() == "the user's own"


def test_hartmann_records_the_end_of_a_count_of_steps():
    assert main(["run", "hartmann", "--nx", "4", "--ny", "4", "--nz", "39", "--dt", "0.01", "--steps", "3"]) == 0
    assert read("hartmann-data.h5")["time"] == pytest.approx([0.03])
