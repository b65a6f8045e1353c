"""`fcpde run` on scripts that get a signal between runs, and on scripts that hand their runs to a pool."""

import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from marks import slow_but

from fcpde.cli.main import main
from fcpde.simulation import script_guard

# f grows by 1 a step.
HEAD = """
import multiprocessing, os, signal, sys, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
import fcpde as fc

ring = fc.Domain(x=fc.Periodic(1, 4))
f = ring.scalar("f")

def counter():
    return fc.Simulation(fc.Problem(ring, [fc.Eq(fc.dt(f), 1)]), "euler", 1, backend="numpy")

def once():
    is_first = not Path("signalled").exists()
    Path("signalled").touch()
    return is_first
"""
STEPS = [
    "sim = counter()",
    "sim.add(f, 100)",
    "sim.run(steps=3)",
    "sim.add(f, 1000)",
    "sim.run(steps=4)",
    "Path('result').write_text(str(sim.mean(f)))",
]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def status_of(*options):
    try:
        return main(["run", "mine.py", *options])
    except SystemExit as stop:
        return stop.code


def write_script(*lines):
    Path("mine.py").write_text(HEAD + "\n".join(lines))


@pytest.mark.filterwarnings("ignore:Resuming")
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
@pytest.mark.parametrize("place", range(len(STEPS)))
def test_a_signal_at_any_line_leaves_a_checkpoint_that_resumes(place, number):
    write_script(*STEPS[:place], f"once() and signal.raise_signal({int(number)})", *STEPS[place:])
    assert status_of() == 128 + number
    assert not Path("result").exists()
    assert signal.getsignal(number) == signal.SIG_DFL
    assert status_of("--resume") == 0
    assert float(Path("result").read_text()) == 1107


def test_a_signal_waits_for_the_end_of_the_call_that_it_arrives_in():
    source = "class Source:\n    def __fspath__(self):\n        signal.raise_signal(signal.SIGUSR2); return 'mine.h5'"
    write_script(source, *STEPS[:3], "sim.save(Source())", "Path('result').touch()")
    assert status_of() == 128 + signal.SIGUSR2
    assert {path.name for path in Path().iterdir()} == {"mine.py", "mine.h5", "mine.checkpoint.h5"}


def test_a_signal_in_one_run_saves_the_other_simulations_too():
    stop = "other.call(lambda sim: signal.raise_signal(signal.SIGUSR1), fc.Every(steps=1))"
    write_script(*STEPS[:3], "other = counter()", stop, "other.run(steps=9)")
    assert status_of() == 128 + signal.SIGUSR1
    assert {path.name for path in Path().glob("*.h5")} == {"mine.checkpoint.h5", "mine.2.checkpoint.h5"}


def test_sigterm_ends_a_script_that_comes_to_no_run(monkeypatch, capsys):
    monkeypatch.setattr(script_guard, "SECONDS_OF_GRACE", 0.05)
    write_script("signal.raise_signal(signal.SIGTERM)", "time.sleep(60)")
    assert status_of() == 128 + signal.SIGTERM
    assert "no new checkpoint" in capsys.readouterr().err


SWEEP = """
class Result(float):
    pass

def case(job):
    number, script = job
    def warn_the_script(sim):
        if (number, sim.steps) == (1, 3) and once():
            os.kill(script, signal.SIGUSR1)
        if Path("signalled").exists() and "--resume" not in sys.argv:
            time.sleep(0.2)
    sim = counter()
    sim.write(f"{{number}}/out.h5", {{"f": fc.Mean(f)}}, fc.Every(steps=1))
    sim.call(warn_the_script, fc.Every(steps=1))
    sim.run(steps=20)
    return Result(sim.mean(f))

def {name}():
    with {pool} as pool:
        print(sum(pool.map(case, [(number, os.getpid()) for number in (1, 2, 3)])))

if __name__ == "__main__":
    {name}()
"""
POOLS = {
    "threads": "ThreadPoolExecutor(2)",
    "executor by fork": "ProcessPoolExecutor(2, multiprocessing.get_context('fork'))",
    "executor by forkserver": "ProcessPoolExecutor(2, multiprocessing.get_context('forkserver'))",
    "pool by fork": "multiprocessing.get_context('fork').Pool(2)",
    "pool by spawn": "multiprocessing.get_context('spawn').Pool(2)",
}
# The command calls a function named main itself.
CASES = ("executor by fork", "main"), ("pool by spawn", "main"), ("executor by forkserver", "run"), ("threads", "run")


def command(*options):
    arguments = [sys.executable, "-m", "fcpde", "run", "mine.py", *options]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=200)


def prepare_sweep(pool, name):
    write_script(SWEEP.format(pool=POOLS[pool], name=name))
    for number in "123":
        Path(number).mkdir()


def assert_resumes():
    resumed = command("--resume")
    assert resumed.stdout == "60.0\n", resumed.stderr
    for number in "123":
        with h5py.File(f"{number}/out.h5") as file:
            assert file["f"][:].tolist() == list(range(21))


@pytest.mark.parametrize("case", slow_but(CASES, CASES[0]), ids=str)
def test_a_signal_stops_the_workers_of_a_pool_in_checkpoints_that_resume(case):
    prepare_sweep(*case)
    stopped = command()
    assert stopped.returncode == 128 + signal.SIGUSR1, stopped.stderr
    assert "Traceback" not in stopped.stderr
    with h5py.File("1/out.h5") as file:
        assert 4 <= len(file["f"]) < 21
    assert_resumes()


@pytest.mark.slow
def test_the_wall_time_holds_in_a_pool():
    prepare_sweep("pool by fork", "sweep")
    Path("signalled").touch()
    assert command("--wall-time", "3").returncode == 75
    assert_resumes()
