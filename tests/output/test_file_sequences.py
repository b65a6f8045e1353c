"""Random sequences of calls, moves and kills lose no record that the user did not ask to replace.

A kill is real: a forked copy of the process makes the call, and gets SIGKILL at one of its writes.
With `-s` the tests print how many sequences and operations ran.
"""

import contextlib
import functools
import itertools
import os
import shutil
import signal
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import fcpde as fc
from fcpde import Eq, Every, dt, lap
from fcpde.output import checkpoint_file, disk, transaction

ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 4))
f = ring.scalar("f")
PROBLEM = fc.Problem(ring, [Eq(dt(f), lap(f))])
# f is a constant that differs between simulations, so a record shows who wrote it.
QUANTITIES = {"level": fc.Mean(f), "f": f, "average": fc.TimeAverage(fc.Mean(fc.t))}
OUTPUTS = st.sampled_from(["a.h5", "b.h5", "../one/a.h5", "../two/a.h5", "s.h5"])
CHECKPOINTS = st.sampled_from(["s.h5", "t.h5", "../one/s.h5", "../two/s.h5", "a.h5"])
JOBS, PICK, MOSTLY = st.integers(0, 1), st.integers(0, 20), st.sampled_from([True, False, True])


@dataclass(frozen=True)
class Stored:
    """An output file's records, or a checkpoint's step."""

    token: str
    records: tuple | None = None
    step: int | None = None


def read(path):
    return read_once(path, path.read_bytes())


@functools.lru_cache
def read_once(path, content):
    with transaction.reading(path) as file:
        if "record" in file:
            return Stored(file.attrs["token"], step=checkpoint_file.read_record(file)["steps"])
        columns = (file[name][:].tolist() for name in ("step", "time", "level", "average"))
        return Stored(file.attrs["token"], tuple(zip(*columns, strict=True)))


@dataclass
class Job:
    """A simulation, and what its user has allowed it to replace."""

    sim: fc.Simulation
    outputs: set = field(default_factory=set)
    checkpoint: str | None = None
    may_overwrite: set = field(default_factory=set)
    own_checkpoints: set = field(default_factory=set)
    resumed_step: int | None = None


def die_at_write(count):
    """In a forked process: SIGKILL at the given one of its writes, syncs and renames."""
    calls = itertools.count()

    def deadly(function):
        def call(*arguments, **options):
            if next(calls) == count:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **options)

        return call

    disk.write_all, os.fsync, os.replace = map(deadly, (disk.write_all, os.fsync, os.replace))


class Files(RuleBasedStateMachine):
    def __init__(self, tally):
        super().__init__()
        self.tally, self.origin, self.root = tally, Path.cwd(), Path(tempfile.mkdtemp()).resolve()
        for name in "one", "two":
            (self.root / name).mkdir()
        os.chdir(self.root / "one")
        self.levels, self.jobs = itertools.count(1), {}
        tally["sequences"] += 1

    def teardown(self):
        os.chdir(self.origin)
        shutil.rmtree(self.root)

    def job(self, number):
        if number not in self.jobs:
            self.jobs[number] = Job(fc.Simulation(PROBLEM, dt=0.125, threads=1))
            self.jobs[number].sim.set(f, next(self.levels))
        return self.jobs[number]

    def paths(self):
        return sorted(path for path in self.root.glob("*/*.h5") if not path.is_symlink())

    @contextlib.contextmanager
    def watched(self, operation, job, saved=None):
        """Check that all that the block replaces was the user's wish. It may be refused."""
        self.tally["operations"] += 1
        self.tally[operation] += 1
        before = {path: read(path) for path in self.paths()}
        try:
            yield
        except (fc.ProblemError, FileNotFoundError):
            self.tally["refused"] += 1
        after = {path: read(path) for path in self.paths()}
        assert after.keys() >= before.keys()
        for path, new in after.items():
            if new.records:
                steps, _, levels, _ = zip(*new.records, strict=True)
                assert list(steps) == sorted(set(steps)) and max(levels) - min(levels) < 1e-9, (path, new)
            if new != (old := before.get(path)):
                self.check_change(job, path, old, new, saved)

    def check_change(self, job, path, old, new, saved):
        if new.records is None:
            job.own_checkpoints.add(new.token)
        if old is None:
            job.may_overwrite.discard((path, new.records is None))
        elif old.records is None:
            assert new.records is None, path
            assert path == saved or old.token in job.own_checkpoints or (path, True) in job.may_overwrite, path
            job.may_overwrite.discard((path, True))
        elif new.token != old.token:
            assert new.records is not None and (path, False) in job.may_overwrite, path
            job.may_overwrite.remove((path, False))
            self.tally["files overwritten"] += 1
        else:
            kept = tuple(each for each in old.records if job.resumed_step is None or each[0] < job.resumed_step)
            assert new.records[: len(kept)] == kept, path
            self.tally["files continued"] += 1

    @initialize()
    def start(self):
        self.write(0, "a.h5", False)
        self.checkpoint(0, "s.h5", False)
        self.run(0, 1)

    @rule(number=JOBS)
    def new_simulation(self, number):
        self.tally["operations"] += 1
        self.jobs.pop(number, None)

    @rule(number=JOBS, name=OUTPUTS, overwrite=st.booleans())
    def write(self, number, name, overwrite):
        with self.watched("write", job := self.job(number)):
            job.sim.write(name, QUANTITIES, Every(steps=1), overwrite=overwrite)
            job.outputs.add(name)
            if overwrite:
                job.may_overwrite.add((Path(name).resolve(), False))

    @rule(number=JOBS, name=CHECKPOINTS, overwrite=st.booleans())
    def checkpoint(self, number, name, overwrite):
        with self.watched("checkpoint", job := self.job(number)):
            job.sim.checkpoint(name, Every(steps=3), overwrite=overwrite)
            job.checkpoint = name
            if overwrite:
                job.may_overwrite.add((Path(name).resolve(), True))

    @rule(number=JOBS, name=CHECKPOINTS)
    def resume(self, number, name):
        with self.watched("resume", job := self.job(number)):
            job.sim.checkpoint(name, Every(steps=3), resume=True)
            job.checkpoint, job.resumed_step = name, job.sim.steps
            job.own_checkpoints.add(read(Path(name)).token)

    @rule(number=JOBS, overwrite=st.booleans(), resume=MOSTLY)
    def submit_again(self, number, overwrite, resume):
        """The same script, from wherever the working folder now is."""
        earlier = self.job(number)
        del self.jobs[number]
        for name in sorted(earlier.outputs) or ["a.h5"]:
            self.write(number, name, overwrite)
        if resume:
            self.resume(number, earlier.checkpoint or "s.h5")
        else:
            self.checkpoint(number, earlier.checkpoint or "s.h5", overwrite)
        self.run(number, 4)

    @rule(number=JOBS, name=CHECKPOINTS)
    def save(self, number, name):
        with self.watched("save", job := self.job(number), saved=Path(name).resolve()):
            job.sim.save(name)

    @rule(number=JOBS, name=CHECKPOINTS)
    def load(self, number, name):
        with self.watched("load", job := self.job(number)):
            job.sim.load(name)

    @staticmethod
    def advance(sim, steps):
        """A resumed script passes over its earlier calls of run."""
        first = sim.steps
        while sim.steps == first:
            sim.run(steps=steps, progress=False)

    @rule(number=JOBS, steps=st.integers(1, 5))
    def run(self, number, steps):
        with self.watched("run", job := self.job(number)):
            self.advance(job.sim, steps)
            job.resumed_step = None
            last_steps = [stored.records[-1][0] for stored in map(read, self.paths()) if stored.records]
            assert not job.outputs or job.sim.steps in last_steps

    @rule(number=JOBS, count=st.integers(0, 150), name=st.none() | CHECKPOINTS, resubmit=MOSTLY)
    def kill(self, number, count, name, resubmit):
        """During a run, or with a name during a save."""
        with self.watched("kill", job := self.job(number), saved=name and Path(name).resolve()):
            if not (child := os.fork()):
                status = 1
                try:
                    die_at_write(count // 5 if name else count)
                    with contextlib.suppress(fc.ProblemError, FileNotFoundError):
                        job.sim.save(name) if name else self.advance(job.sim, 5)
                    status = 0
                finally:
                    os._exit(status)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            assert status in (0, -signal.SIGKILL)
            self.tally["killed while writing"] += bool(status)
        if resubmit:
            self.submit_again(number, overwrite=False, resume=True)
        else:
            del self.jobs[number]

    @rule(pick=PICK)
    def change_folder(self, pick):
        self.tally["operations"] += 1
        os.chdir(sorted(self.root.iterdir())[pick % 2])

    @rule(pick=PICK, name=st.sampled_from(["one", "two", "three"]))
    def rename_folder(self, pick, name):
        if not (self.root / name).exists():
            self.tally["operations"] += 1
            sorted(self.root.iterdir())[pick % 2].rename(self.root / name)

    @rule(pick=PICK, name=OUTPUTS | CHECKPOINTS, move=st.sampled_from([os.rename, shutil.copy, os.symlink]))
    def move_file(self, pick, name, move):
        paths = self.paths()
        if paths and not os.path.lexists(name) and Path(name).parent.exists():
            self.tally["operations"] += 1
            move(paths[pick % len(paths)], name)


def explore(sequences, length, number):
    tally = Counter()
    options = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    chosen = settings(max_examples=sequences, stateful_step_count=length, phases=[Phase.generate], **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        run_state_machine_as_test(seed(number)(lambda: Files(tally)), settings=chosen)
    print(dict(tally))
    return set(+tally)


def test_a_few_sequences():
    assert explore(sequences=8, length=12, number=0) >= {"files continued"}


@pytest.mark.slow
def test_many_sequences():
    events = explore(sequences=100, length=30, number=1)
    assert events >= {"refused", "killed while writing", "files continued", "files overwritten"}
