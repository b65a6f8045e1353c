"""Each way in which a record could be lost, mixed with another run's, or put under a wrong label."""

import errno
import fcntl
import json
import os
import socket
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr

import fcpde as fc
from fcpde import Eq, Every, dt, lap, t, x
from fcpde.output import lock
from fcpde.output.location import Location

ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
f, rate = ring.scalar("f"), sp.Symbol("rate")
EACH_STEP, LEVEL = Every(steps=1), {"level": fc.Mean(f)}
pytestmark = pytest.mark.filterwarnings("ignore:Resuming")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulation(level=2, step=0.1, forcing=0, speed=1, **options):
    problem = fc.Problem(ring, [Eq(dt(f), rate * lap(f) + forcing)], parameters={rate: speed})
    sim = fc.Simulation(problem, dt=step, **options)
    sim.set(f, level + sp.cos(x))
    return sim


def job(steps, output="out.h5", checkpoint="state.h5", resume=False, quantities=LEVEL, level=2):
    sim = simulation(level)
    sim.write(output, quantities, EACH_STEP, overwrite=True)
    sim.checkpoint(checkpoint, resume=resume)
    sim.run(steps=steps)
    return sim


def column(name="step", path="out.h5"):
    return xr.load_dataset(path)[name].values.tolist()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_moved_and_renamed_files_are_continued():
    Path("old").mkdir()
    job(3, "old/out.h5", "old/state.h5")
    os.rename("old", "new")
    job(5, "new/out.h5", "new/state.h5", resume=True)
    os.rename("new/out.h5", "renamed.h5")
    job(7, "renamed.h5", "new/state.h5", resume=True)
    assert column(path="renamed.h5") == list(range(8))


def test_a_run_follows_its_folder_and_not_the_working_folder():
    for name in "own", "other":
        Path(name).mkdir()
    job(2, "other/out.h5", "other/state.h5", level=7)
    os.chdir("own")
    sim = job(2)
    os.chdir("../other")
    before = contents()
    os.rename("../own", "../renamed")
    sim.run(steps=2)
    assert column(path="../renamed/out.h5") == list(range(5))
    assert contents() == before


def test_resuming_spares_another_runs_file_and_a_copy_that_went_on_differently():
    job(2).save("early.h5")
    job(4, resume=True)
    branch = simulation()
    branch.write("out.h5", LEVEL, EACH_STEP)
    branch.checkpoint("early.h5", resume=True)
    branch.run(steps=2)
    branch.add(f, 1)
    branch.run(steps=4)
    job(2, "other.h5", "other state.h5")
    for _ in range(2):
        before = contents()
        with pytest.raises(fc.ProblemError, match="not the file that the checkpoint's run wrote"):
            job(9, resume=True)
        assert contents() == before
        Path("out.h5").write_bytes(Path("other.h5").read_bytes())


def test_a_writer_added_long_after_resuming_drops_nothing():
    sim = job(2)
    sim.save("early.h5")
    sim.run(steps=2)
    sim = simulation()
    sim.checkpoint("early.h5", resume=True)
    sim.run(steps=9)
    sim.write("out.h5", LEVEL, EACH_STEP)
    with pytest.raises(fc.ProblemError, match="2 records from after the checkpoint"):
        sim.run(steps=1)
    assert column() == list(range(5))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (fc.Mean(f), fc.Mean(100 * f)),
        (fc.Mean(f), fc.Largest(f)),
        (fc.Mean(f), fc.At(f, x=0)),
        (fc.At(f, x=1), fc.At(f, x=1 + 1e-9)),
        (fc.TimeAverage(f), fc.TimeAverage(f, since=1e-9)),
    ],
)
def test_another_quantity_is_not_appended_under_the_old_name(first, second):
    job(2, quantities={"q": first})
    before = contents()
    with pytest.raises(fc.ProblemError, match="differs in 'q'"):
        job(4, resume=True, quantities={"q": second})
    assert contents() == before


def test_outputs_and_checkpoints_never_replace_each_other():
    sim = job(2)
    os.symlink("out.h5", "link.h5")
    before = contents()
    for user in sim, simulation():
        for name in "out.h5", "link.h5", Path("out.h5").absolute():
            with pytest.raises(fc.ProblemError, match=r"A writer has|is an output file"):
                user.save(name)
            with pytest.raises(fc.ProblemError, match=r"A writer has|is an output file"):
                user.checkpoint(name, overwrite=True)
        with pytest.raises(fc.ProblemError, match="a name of its own"):
            user.write("state.h5", LEVEL, EACH_STEP, overwrite=True)
            user.run(steps=1)
    assert contents() == before


def test_data_under_the_name_of_the_xdmf_companion_is_spared():
    sim = job(1, quantities={"f": f})
    os.replace("state.h5", "out.xdmf")
    before = contents()
    with pytest.raises(fc.ProblemError, match="holds data"):
        sim.run(steps=1)
    assert contents() == before


def test_a_replaced_file_gets_no_records_from_its_first_writer():
    first = job(2)
    job(2, checkpoint="second.h5", level=7)
    with pytest.raises(fc.ProblemError, match="replaced or continued by another run"):
        first.run(steps=1)
    assert column("level") == pytest.approx([7] * 3)
    first.write("out.h5", LEVEL, EACH_STEP, overwrite=True)
    first.run(steps=1)
    assert column() == [2, 3]


@pytest.fixture(params=["with flock", "without flock"])
def file_system(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if request.param == "without flock":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "SECONDS_BETWEEN_TOUCHES", 0.02)


def test_a_twin_of_a_running_job_is_refused(file_system):
    def start_twin(sim):
        with pytest.raises(fc.ProblemError, match=r"Another run .* is writing out.h5"):
            job(9, resume=True)
        with pytest.raises(fc.ProblemError, match=r"Another run .* is writing state.h5"):
            simulation().save("state.h5")
        refused.append(sim.steps)

    sim, refused = job(2), []
    sim.call(start_twin, Every(steps=4))
    sim.run(steps=3)
    assert (refused, column()) == ([4], list(range(6)))
    assert not list(Path().glob("*.lock"))


def test_the_lock_of_an_ended_job_is_taken_over(file_system, monkeypatch):
    monkeypatch.setattr(lock, "SECONDS_OF_SILENCE", 0.05)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        Path("out.h5.lock").write_text(f"{ended.pid} {socket.gethostname()}")
    Path("state.h5.lock").write_text("1 another-host")
    job(2)
    assert column() == [0, 1, 2]


def test_the_lock_of_a_live_job_on_another_host_holds(file_system):
    held = lock.Lock(Location(Path("out.h5")))
    Path("out.h5.lock").write_text("999999999 another-host")
    with pytest.raises(fc.ProblemError, match="on another-host"):
        job(2)
    held.release()


def test_a_checkpoint_is_synced_before_its_rename_and_the_folder_after(monkeypatch):
    sim, synced = simulation(), []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((stat.S_ISDIR(os.fstat(file).st_mode), new.exists())))
    sim.save(new := Path("state.h5"))
    assert synced == [(False, False), (True, True)]


def test_a_ramped_parameter_is_recorded_in_linear_space():
    sim, sizes = simulation(), []
    sim.call(lambda sim: sim.set(rate, 1 + sim.time / 7), EACH_STEP)
    sim.write("out.h5", LEVEL, EACH_STEP)
    for _ in range(2):
        sim.run(steps=25)
        sizes.append(os.path.getsize("out.h5"))
    assert sizes[1] - sizes[0] <= 25 * 100
    assert xr.load_dataset("out.h5", group="fcpde:history").parameters[:, 0].values == pytest.approx(
        1 + np.arange(51) / 70
    )
    assert json.loads(xr.load_dataset("out.h5").attrs["parameters"]) == {"rate": 1}


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
@pytest.mark.parametrize("origin", [0, 3e10])
def test_schedules_do_not_depend_on_the_unit_or_origin_of_time(unit, origin):
    if origin:
        leap = fc.Simulation(simulation(speed=1 / unit).problem, dt=origin * unit)
        leap.run(steps=1)
        leap.save("late.h5")
    sim = simulation(step=0.1 * unit, speed=1 / unit)
    if origin:
        sim.load("late.h5")
    first, average = sim.steps, fc.TimeAverage(fc.Mean(t / unit - origin), since=(origin + 0.6) * unit)
    sim.write("out.h5", {"average": average}, Every(time=0.3 * unit))
    sim.run(steps=9)
    for until in 0.9, 1.2:
        sim.run(until=(origin + until) * unit)
    assert np.array(column("time")) / unit - origin == pytest.approx([0, 0.3, 0.6, 0.9, 1.2], abs=1e-4)
    assert column() == [first + count for count in (0, 3, 6, 9, 12)]
    assert column("average") == pytest.approx([np.nan, np.nan, 0.6, 0.75, 0.9], abs=1e-4, nan_ok=True)


def test_rejected_steps_leave_no_trace_and_resuming_is_exact():
    def job_with_a_pulse(name, stop_at=None, resume=False):
        def watch(sim):
            seen.append((sim.steps, sim.time, sim.mean(f)))
            if sim.steps == stop_at:
                raise InterruptedError

        sim = simulation(step=None, forcing=40 * sp.exp(-((40 * (t - 0.5)) ** 2)) * f, tolerance=0.02)
        sim.call(watch, EACH_STEP)
        sim.write(f"{name}.h5", LEVEL | {"average": fc.TimeAverage(fc.Mean(f))}, EACH_STEP)
        sim.checkpoint(f"{name} state.h5", Every(steps=7), resume=resume)
        sim.run(until=1)
        return sim

    seen = []
    sim = job_with_a_pulse("out")
    assert sim._loop._control.rejections > 0
    steps, times, levels = map(list, zip(*seen, strict=True))
    assert (steps, times, levels) == (list(range(sim.steps + 1)), column("time"), column("level"))
    assert column("average")[-1] == pytest.approx(np.trapezoid(levels, times), rel=1e-14)
    with pytest.raises(InterruptedError):
        job_with_a_pulse("broken", stop_at=sim.steps // 3)
    job_with_a_pulse("broken", resume=True)
    xr.testing.assert_equal(xr.load_dataset("broken.h5"), xr.load_dataset("out.h5"))
