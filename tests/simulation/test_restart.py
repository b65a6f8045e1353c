"""Checkpoints: exact restarts, other resolutions, bad files, signals and crashes."""

import errno
import functools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import long_run
import numpy as np
import pytest
import xarray as xr
from marks import slow_but

import fcpde as fc
from fcpde import Eq, Every
from fcpde.cli.main import main
from fcpde.output import disk, transaction

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved|Resuming)")
SCRIPT = long_run.__file__


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fields(sim):
    box = sim.problem.domain
    return np.array([sim.evaluate(box.vector(name)) for name in "ua"])


def assert_same_output(one, other):
    for name in "fields", "series":
        xr.testing.assert_equal(*(xr.load_dataset(Path(folder, f"{name}.h5")) for folder in (one, other)))
    assert Path(one, "fields.xdmf").read_text() == Path(other, "fields.xdmf").read_text()


def has_journal(path):
    return path.exists() and b"fcpde undo" in path.read_bytes()[-16:]


def stored_state(folder):
    with h5py.File(Path(folder, "long_run.checkpoint.h5")) as file:
        return file["coefficients"][:]


@pytest.mark.parametrize(("scheme", "before"), [("imex3", 0), ("imex3", 40), ("imex35", 17), ("rk2", 17)])
def test_five_and_five_steps_equal_ten(scheme, before):
    def started(folder):
        Path(folder).mkdir(exist_ok=True)
        sim = long_run.start(scheme=scheme)
        long_run.add_writers(sim, folder)
        return sim

    unbroken = started("unbroken")
    first = started("broken")
    second = started("broken")
    unbroken.run(steps=before + 10)
    first.run(steps=before + 5)
    first.save("state.h5")
    second.load("state.h5")
    second.run(steps=5)
    assert (second.time, second.steps, second.dt) == (unbroken.time, unbroken.steps, unbroken.dt)
    assert np.array_equal(fields(second), fields(unbroken))
    assert_same_output("broken", "unbroken")


def test_loading_an_older_checkpoint_drops_no_output():
    sim = long_run.start(dt=0.01)
    long_run.add_writers(sim, ".")
    sim.run(steps=3)
    sim.save("state.h5")
    sim.run(steps=3)
    sim.load("state.h5")
    with pytest.raises(fc.ProblemError, match="1 records from after the checkpoint"):
        sim.run(steps=1)
    assert xr.load_dataset("series.h5").sizes["time"] == 3


def test_other_resolutions_and_parameters():
    coarse = long_run.start(long_run.declare((12, 10, 71)), dt=0.01)
    coarse.run(steps=3)
    coarse.save("coarse.h5")
    fine = fc.Simulation(long_run.declare((24, 30, 141), viscosity=0.02))
    fine.load("coarse.h5")
    assert (fine.time, fine.mean(long_run.nu)) == pytest.approx((0.03, 0.02))
    assert abs(fields(fine)[..., ::2, ::3, ::2] - fields(coarse)).max() < 1e-5
    fine.save("fine.h5")
    before = fields(coarse)
    coarse.load("fine.h5")
    assert abs(fields(coarse) - before).max() < 1e-5


def test_other_resolution_in_a_periodic_box():
    sims = []
    for n in 8, 15:
        box = fc.Domain(x=fc.Periodic(1, n), y=fc.Periodic(1, n + 1))
        sims.append(fc.Simulation(fc.Problem(box, [Eq(fc.dt(box.scalar("f")), 0)])))
    sims[0].set(box.scalar("f"), fc.Noise(1))
    sims[0].save("state.h5")
    sims[1].load("state.h5")
    probes = [sim.evaluate(fc.At(box.scalar("f"), x=0.3, y=0.77)) for sim in sims]
    assert probes[0] == pytest.approx(probes[1], abs=1e-13)


def test_bad_checkpoints_get_one_line_and_lose_nothing():
    sim = long_run.start(dt=0.01)
    sim.write("output.h5", {"t": fc.Mean(fc.t)}, Every(steps=1))
    sim.run(steps=1)
    sim.save("good.h5")
    other = fc.Simulation(long_run.declare(outside=fc.Conducting))
    # This meets the conditions of both kinds of wall.
    other.set(other.problem.domain.vector("a"), fc.z**3 * (1 - fc.z) ** 3 * fc.ex)
    other.save("walls.h5")
    content = Path("good.h5").read_bytes()
    Path("truncated.h5").write_bytes(content[: len(content) // 2])
    with h5py.File("good.h5") as file:
        place = file["coefficients"].id.get_chunk_info(0).byte_offset + 800
    Path("damaged.h5").write_bytes(content[:place] + b"\xff" * 8 + content[place + 8 :])
    Path("text.h5").write_text("no HDF5 at all")
    Path("empty.h5").touch()
    h5py.File("foreign.h5", "w").close()
    with h5py.File(shutil.copy("good.h5", "future.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    sim.run(steps=1)
    before = fields(sim)
    expected = dict.fromkeys(["truncated", "damaged", "text", "empty"], "truncated, damaged or not")
    expected |= {"foreign": "another program", "missing": "no checkpoint file", "future": "newer fcpde"}
    expected |= {"output": "output file, not", "walls": "another problem: it differs in the conditions on the bottom"}
    for name, message in expected.items():
        with pytest.raises(fc.ProblemError, match=message) as error:
            sim.load(f"{name}.h5")
        assert "\n" not in str(error.value)
        assert f"{name}.h5" in str(error.value)
    assert np.array_equal(fields(sim), before)
    sim.load("walls.h5", fields_only=True)
    assert sim.steps == 2
    assert abs(fields(sim) - fields(other)).max() < 1e-4


def test_a_full_disk_loses_nothing():
    sim = long_run.start(dt=0.05)
    long_run.add_writers(sim, ".")
    sim.run(steps=2)
    sim.save("state.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        for size, action in (
            (20_000, lambda: sim.save("state.h5")),
            (os.path.getsize("fields.h5") + 500, lambda: sim.run(steps=1)),
        ):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
            with pytest.raises(OSError, match=r"Cannot write .*h5: File too large") as error:
                action()
            assert error.value.errno == errno.EFBIG
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    sim.run(steps=1)
    assert xr.load_dataset("fields.h5").step.values.tolist() == [0, 1, 2, 3, 4]


def test_a_crash_after_any_write_leaves_a_whole_file(monkeypatch):
    """Copies of the folder, taken in the middle of every write, stand for crashes."""
    sim = long_run.start(dt=0.01)
    write = disk.write_all
    copies = []
    sim.write("out/series.h5", {"profile": fc.Mean(fc.t, over=fc.x)}, Every(steps=1))
    Path("out").mkdir()
    sim.run(steps=1)

    def write_and_copy(file, offset, data):
        if Path(file.name).suffix == ".xdmf":
            return write(file, offset, data)
        write(file, offset, data[: len(data) // 2])
        copies.append(shutil.copytree("out", f"crash{len(copies)}"))
        write(file, offset, data)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "write_all", write_and_copy)
        sim.run(steps=1)
    assert sum(has_journal(Path(copy, "series.h5")) for copy in copies) > 3
    for copy in copies:
        with transaction.changing(Path(copy, "series.h5")):
            pass
        assert xr.load_dataset(Path(copy, "series.h5")).profile[:, 0, 0].values == pytest.approx([0, 0.01])


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert launch(folder).wait() == 0
    return folder


def launch(folder, *options):
    command = [sys.executable, "-m", "fcpde", "run", SCRIPT, "--until", "0.5", "--checkpoint-every", "0.15", *options]
    # A shell's background jobs ignore SIGINT, and pass that on.
    heed_sigint = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True, preexec_fn=heed_sigint)


def wait_for(condition, process):
    while not condition() and process.poll() is None:
        time.sleep(0.0001)


def records(folder):
    path = Path(folder, "series.xdmf")
    return path.read_text().count("<Time") if path.exists() else 0


@pytest.mark.parametrize("seed", slow_but(range(20), 1))
def test_resume_after_sigkill(seed, unbroken, tmp_path):
    rng = random.Random(seed)
    process = launch(tmp_path)
    target = rng.randrange(records(unbroken) - 3)
    wait_for(lambda: Path("long_run.checkpoint.h5").exists() and records(tmp_path) >= target, process)
    if seed % 2:
        time.sleep(rng.uniform(0, 0.03))
    else:
        wait_for(
            lambda: has_journal(Path("series.h5")) or (seed % 4 == 0 and any(Path().glob("*.draft"))),
            process,
        )
    process.kill()
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert main(["run", SCRIPT, "--until", "0.5", "--resume"]) == 0
    assert np.array_equal(stored_state(tmp_path), stored_state(unbroken))
    assert_same_output(tmp_path, unbroken)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signals_end_in_a_checkpoint(number, unbroken, tmp_path):
    process = launch(tmp_path, "--checkpoint-every", "1000")
    wait_for(lambda: records(tmp_path) > 3, process)
    process.send_signal(number)
    assert f"Stopped by {number.name}" in process.communicate()[1]
    assert process.returncode == 128 + number
    sim = fc.Simulation(long_run.declare())
    sim.load("long_run.checkpoint.h5")
    assert sim.steps >= 9
    assert main(["run", SCRIPT, "--until", "0.5", "--resume"]) == 0
    assert_same_output(tmp_path, unbroken)


def test_wall_time_limit_and_the_guards_of_resume(unbroken, tmp_path, capsys):
    command = ["run", SCRIPT, "--until", "0.5"]
    assert main([*command, "--resume"]) == 1
    assert "no checkpoint file long_run.checkpoint.h5" in capsys.readouterr().err
    with pytest.raises(SystemExit) as stop:
        main([*command, "--wall-time", "0:0:0.01"])
    assert stop.value.code == 75
    assert main(command) == 1
    assert "exists already" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0
    assert_same_output(tmp_path, unbroken)
    assert main([*command, "--overwrite"]) == 0
    assert_same_output(tmp_path, unbroken)


def test_a_time_limit_without_a_checkpoint_path_still_saves():
    sim = long_run.start(dt=1e-4)
    assert sim.run(until=1e3, seconds=0.05) is False
    again = long_run.start()
    again.load("stopped-1.checkpoint.h5")
    assert again.time == sim.time > 0
