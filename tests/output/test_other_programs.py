"""A run beside other programs, the user's own files, and a disk that fills."""

import contextlib
import errno
import fcntl
import os
import resource
import shutil
import stat
import threading
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import sympy as sp
import xarray as xr

import fcpde as fc
from fcpde import Eq, Every, dt, x, y
from fcpde.cli.main import main
from fcpde.output import disk, hdf5_lock, output_file

ring = fc.Domain(x=fc.Periodic(1, 4))
f, speed = ring.scalar("f"), sp.Symbol("speed")
EACH_STEP = Every(steps=1)
MINE = b"a year of work\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(hdf5_lock, "SECONDS_TO_WAIT", 0)


def counter(box=ring, rate=speed, value=1):
    """f is the number of steps."""
    problem = fc.Problem(box, [Eq(dt(box.scalar("f")), rate)], parameters={speed: value})
    return fc.Simulation(problem, "euler", 1, backend="numpy")


def job(steps, names=("f",), resume=False):
    sim = counter()
    sim.write("out.h5", dict.fromkeys(names, f), EACH_STEP)
    sim.checkpoint("state.h5", resume=resume)
    sim.run(steps=steps)
    return sim


def recorded():
    with h5py.File("out.h5") as file:
        return file["f"][:, 0].tolist()


def indexed():
    return [float(time.get("Value")) for time in ElementTree.parse("out.xdmf").iter("Time")]


@contextlib.contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_file_that_is_open_for_writing_is_neither_continued_nor_resumed(impatient):
    sim = job(2)
    with h5py.File("out.h5", "r+") as file:
        file["mine"] = np.arange(1000)
        for action in lambda: sim.run(steps=2), lambda: job(4, resume=True):
            with pytest.raises(fc.ProblemError, match="open for writing"):
                action()
    sim.run(steps=2)
    assert recorded() == indexed() == [0, 1, 2, 3, 4]
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["mine"], np.arange(1000))


def test_a_run_that_meets_a_writer_stops_in_a_checkpoint_and_skips_no_task(impatient):
    sim, others, called = counter(), [], []
    sim.call(lambda sim: sim.steps == 2 and others.append(h5py.File("out.h5", "r+")), EACH_STEP)
    sim.write("out.h5", {"f": f}, Every(seconds=1e-9))
    sim.call(lambda sim: called.append(sim.steps), EACH_STEP)
    with pytest.raises(fc.ProblemError, match="open for writing"):
        sim.run(until=4)
    others.pop().close()
    stopped = counter()
    stopped.load("stopped-1.checkpoint.h5")
    assert stopped.mean(f) == 2
    sim.run(until=4)
    assert recorded() == called == [0, 1, 2, 3, 4]


def test_a_run_waits_for_a_writer_that_soon_closes_the_file():
    sim = job(1)
    threading.Timer(0.1, h5py.File("out.h5", "r+").close).start()
    sim.run(steps=1)
    assert recorded() == [0, 1, 2]


def test_readers_are_let_in_and_writers_kept_out_while_a_record_is_added(monkeypatch):
    def try_both(_):
        for kind in fcntl.LOCK_SH, fcntl.LOCK_EX:
            with open("out.h5", "rb") as file:
                seen.add((kind, disk.try_flock(file.fileno(), kind)))

    sim, seen = counter(), set()
    sim.write("out.h5", {"f": f}, EACH_STEP)
    sim.run(steps=1)
    monkeypatch.setattr(disk, "sync", try_both)
    sim.run(steps=1)
    assert seen == {(fcntl.LOCK_SH, True), (fcntl.LOCK_EX, False)}


@pytest.mark.filterwarnings("error")
def test_a_reader_left_open_in_this_process_hides_no_record_from_the_next(monkeypatch):
    sim = job(1)
    with xr.open_dataset("out.h5") as early:
        sim.run(steps=2)
        assert recorded() == [0, 1, 2, 3]
        assert early.f[:, 0].values.tolist() == [0, 1]
    monkeypatch.setattr(output_file, "MOST_BYTES_COPIED", 1000)
    with h5py.File("out.h5"), pytest.warns(UserWarning, match="is open in this process"):
        sim.run(steps=1)
    assert recorded() == [0, 1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore:Resuming")
def test_the_users_datasets_are_left_alone(capsys):
    sim = job(1)
    with h5py.File("out.h5", "a") as file:
        file.create_dataset("average", data=[7.0] * 4).attrs["long_name"] = "average of f"
        file.create_group("y").attrs["long_name"] = "notes"
        file["nowhere"] = h5py.SoftLink("/missing")
        file.copy("f", "backup")
        file["f"].attrs["long_name"] = "count"
    sim.run(steps=1)
    job(3, resume=True).run(steps=3)
    assert recorded() == indexed() == [0, 1, 2, 3, 4]
    with h5py.File("out.h5") as file:
        assert (file["average"][:].tolist(), file["backup"][:, 0].tolist()) == ([7] * 4, [0, 1])
    assert main(["info", "out.h5"]) == 0
    assert capsys.readouterr().out.count("(time: ") == 1


@pytest.mark.parametrize("replacement", [None, 0.0, np.zeros((2, 4))], ids=["none", "number", "array"])
def test_a_quantity_that_the_user_removed_or_replaced_is_named(replacement):
    sim = job(1)
    with h5py.File("out.h5", "a") as file:
        del file["f"]
        if replacement is not None:
            file["f"] = replacement
    before = Path("out.h5").read_bytes()
    with pytest.raises(fc.ProblemError, match="removed or replaced the dataset f"):
        sim.run(steps=1)
    assert Path("out.h5").read_bytes() == before


def test_no_dimension_can_be_the_name_of_a_quantity():
    square = fc.Domain(x=fc.Periodic(1, 4), y=fc.Periodic(1, 4))
    sim, g = counter(square), square.scalar("f")
    spectra = {f"spectrum {along}": fc.Spectrum(fc.grad(g), along=along) for along in (None, x, y)}
    sim.write("out.h5", {"f": g, **spectra}, EACH_STEP)
    sim.run(steps=0)
    dimensions = set(xr.load_dataset("out.h5").dims)
    assert "k_shell" in dimensions
    for name in dimensions:
        with pytest.raises(fc.ProblemError, match="name of a dimension"):
            sim.write("other.h5", {name: fc.Mean(g)}, EACH_STEP)


@pytest.mark.parametrize("steps_after", [0, 2])
def test_a_full_disk_leaves_a_valid_index_that_then_catches_up(steps_after):
    # With these the index outgrows the data.
    sim = job(30, names=["f", *(letter * 150 for letter in "abcd")])
    assert os.path.getsize("out.xdmf") > os.path.getsize("out.h5") + 20_000
    with room_for(os.path.getsize("out.xdmf") + 100), pytest.raises(OSError, match=r"out\.xdmf.*intact"):
        sim.run(steps=2)
    assert indexed() == list(range(31))
    sim.run(steps=steps_after)
    assert recorded() == indexed() == list(range(32 + steps_after))


def test_a_run_goes_on_if_there_was_no_room_for_its_first_index(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    sim = counter()
    sim.write("out.h5", {"f": f}, EACH_STEP)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(disk, "replace_bytes", full)
        sim.run(steps=2)
    sim.run(steps=2)
    assert recorded() == indexed() == [0, 1, 2]


DAMAGE = {
    "emptied": lambda index, older: b"",
    "cut in its head": lambda index, older: index[:20],
    "cut in a record": lambda index, older: index[:-90],
    "zeroed": lambda index, older: bytes(len(index)),
    "older": lambda index, older: older,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_index_is_made_anew(damage):
    sim, index = job(1), Path("out.xdmf")
    older = index.read_bytes()
    sim.run(steps=1)
    index.write_bytes(DAMAGE[damage](index.read_bytes(), older))
    sim.run(steps=1)
    assert indexed() == [0, 1, 2, 3]


@pytest.mark.filterwarnings("ignore:Resuming")
@pytest.mark.parametrize("is_of_another_output", [False, True])
def test_another_file_in_the_place_of_the_index_is_left_alone(is_of_another_output):
    sim = counter()
    sim.write("other.h5", {"f": f}, EACH_STEP)
    sim.run(steps=1)
    content = Path("other.xdmf").read_bytes() if is_of_another_output else MINE
    sim = job(1)
    Path("out.xdmf").write_bytes(content)
    for action in lambda: sim.run(steps=1), lambda: job(1, resume=True).run(steps=2):
        with pytest.warns(UserWarning, match="is not the index of out.h5"):
            action()
    assert Path("out.xdmf").read_bytes() == content


@pytest.mark.parametrize("suffix", [".journal", ".draft"])
def test_files_that_are_named_like_a_journal_or_a_draft_are_kept(suffix):
    paths = [Path(name + suffix) for name in ("out.h5", "state.h5")]
    for path in paths:
        path.write_bytes(MINE)
    job(1)
    job(2, resume=True)
    assert [path.read_bytes() for path in paths] == [MINE, MINE]
    assert recorded() == [0, 1, 2]


@pytest.mark.parametrize("name", ["out.h5.lock", "state.h5.lock", "out.h5.aliases"])
@pytest.mark.parametrize("kind", ["text", "HDF5", "folder"])
def test_a_file_whose_name_is_needed_is_refused_and_kept(name, kind):
    path = Path(name)
    if kind == "folder":
        path.mkdir()
        path = path / "notes"
    if kind == "HDF5":
        with h5py.File(path, "w") as file:
            file["mine"] = 1
    else:
        path.write_bytes(MINE)
    before = path.read_bytes()
    with pytest.raises(fc.ProblemError, match=f"{name} (is not a lock|holds data)"):
        job(1, names=["θ"])
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "other",
    [
        {"rate": 2 * speed},
        {"value": 2},
        {"box": fc.Domain(x=fc.Periodic(1, 8))},
        {"box": fc.Domain(x=fc.Periodic(2, 4))},
        {"box": fc.Domain(y=fc.Periodic(1, 4))},
    ],
    ids=["equation", "parameter", "grid", "length", "axis"],
)
def test_save_replaces_another_problems_checkpoint_only_when_asked(other):
    counter(**other).save("state.h5")
    sim, before = counter(), Path("state.h5").read_bytes()
    with pytest.raises(fc.ProblemError, match="overwrite=True"):
        sim.save("state.h5")
    assert Path("state.h5").read_bytes() == before
    sim.save("state.h5", overwrite=True)
    assert Path("state.h5").read_bytes() != before


def test_save_replaces_a_checkpoint_of_its_problem_and_one_that_it_has_loaded():
    job(1)
    again = counter(fc.Domain(x=fc.Periodic(1.0, 4)))
    again.run(steps=2)
    again.save("state.h5")
    fine = counter(fc.Domain(x=fc.Periodic(1, 8)), value=3)
    fine.load("state.h5")
    fine.run(steps=1)
    fine.save("state.h5")
    again.load("state.h5")
    assert again.mean(f) == pytest.approx(5)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions_and_its_draft_is_private(mode, monkeypatch):
    sim, drafts = job(1), set()
    sim.plot(f + x, "f.png")
    names = "state.h5", "out.xdmf", "f.png"
    Path("out.xdmf").write_bytes(b"")
    for name in names:
        os.chmod(name, mode | 0o200 * (name == "out.xdmf"))
    before = [os.stat(name).st_mode for name in names]
    copystat = shutil.copystat
    monkeypatch.setattr(shutil, "copystat", lambda old, new: drafts.add(os.stat(new).st_mode) or copystat(old, new))
    sim.run(steps=1)
    sim.plot(f + x, "f.png")
    assert [os.stat(name).st_mode for name in names] == before
    assert drafts == {stat.S_IFREG | 0o600}


@pytest.mark.parametrize(("error", "fsyncs"), [(None, 0), (errno.ENOTSUP, 1)])
def test_on_macos_the_drive_itself_is_flushed(error, fsyncs, monkeypatch):
    def control(descriptor, command):
        calls.append(command)
        if error:
            raise OSError(error, os.strerror(error))

    sim, calls = job(1), []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
    sim.run(steps=1)
    # A record syncs its journal, its patches and its end; a checkpoint its draft and its folder.
    assert (calls.count("full"), calls.count("plain")) == (5, 5 * fsyncs)
