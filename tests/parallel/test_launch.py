"""What launchers and batch systems tell a process, through its environment and through signals."""

import os
import signal
import sys
from types import SimpleNamespace

import pytest

import fcpde as fc
from fcpde import Eq, dt
from fcpde.parallel import launch_environment
from fcpde.parallel.launcher import report_failure

SRUN = {"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "2(x2)", "SLURM_PROCID": "0"}
PARALLEL = {
    "MPICH": {"PMI_RANK": "0", "PMI_SIZE": "2"},
    "MPICH with -pmi-port": {"PMI_ID": "0", "MPI_LOCALNRANKS": "2"},
    "MPICH with -pmi-port, a rank a machine": {"PMI_ID": "1", "MPI_LOCALNRANKS": "1"},
    "Open MPI": {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"},
    "PALS": {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"},
    "PALS, a rank a machine": {"PALS_RANKID": "3", "PALS_LOCAL_SIZE": "1"},
    "aprun": {"ALPS_APP_PE": "1"},
    "PMIx": {"PMIX_RANK": "1"},
    "PMIx inside one task": {"PMIX_RANK": "1", "SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"},
    "srun": SRUN,
    "srun with PMIx": SRUN | {"PMIX_RANK": "0"},
    "srun from the shell of srun --pty": SRUN | {"SLURM_PTY_PORT": "1"},
}
SERIAL = {
    "batch script": {"SLURM_NTASKS": "4", "SLURM_PROCID": "0"},
    "srun -n 1": SRUN | {"SLURM_STEP_NUM_TASKS": "1"},
    "srun -n 1 with PMIx": SRUN | {"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"},
    "mpiexec -n 1 inside a step": SRUN | {"SLURM_PROCID": "3", "PMI_RANK": "0", "PMI_SIZE": "1"},
    "PALS with one rank": {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "1"},
} | {f"a farm under {name}": variables | {"FCPDE_SERIAL": "1"} for name, variables in PARALLEL.items()}


@pytest.fixture
def launched(monkeypatch):
    """mpi4py is hidden or stood in for, so nothing tries to reach a launcher."""

    def launch(variables, mpi=None, has_terminal=False):
        monkeypatch.setattr(launch_environment, "has_terminal", lambda: has_terminal)
        monkeypatch.setitem(sys.modules, "mpi4py.MPI", mpi)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return launch


def clock():
    box = fc.Domain(x=fc.Periodic(1, 4))
    return fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), 1)]), "euler", 0.25)


@pytest.mark.parametrize("name", PARALLEL)
@pytest.mark.parametrize("has_other_mpi", [False, True])
def test_a_rank_that_cannot_reach_the_others_is_refused(name, has_other_mpi, launched):
    alone = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=1), Is_initialized=lambda: False)
    launched(PARALLEL[name], alone if has_other_mpi else None)
    with pytest.raises(fc.ProblemError, match=("sees 1" if has_other_mpi else "pip install") + ".*FCPDE_SERIAL=1"):
        clock()


@pytest.mark.parametrize("name", SERIAL)
def test_a_serial_task_runs(name, launched):
    launched(SERIAL[name])
    sim = clock()
    sim.run(steps=2)
    assert (sim.rank, sim.time) == (0, 0.5)


def test_the_shell_of_an_interactive_job_is_serial(launched):
    launched(SRUN | {"SLURM_PTY_PORT": "1"}, has_terminal=True)
    assert clock().rank == 0


@pytest.mark.parametrize(
    ("variables", "reports"),
    [({"PMI_SIZE": "2"}, []), ({}, ["said"]), ({"PMI_SIZE": "2", "FCPDE_SERIAL": "1"}, ["said"])],
)
def test_a_later_rank_reports_a_mistake_unless_rank_0_will(variables, reports, launched):
    launched(variables | {"PMI_RANK": "1"})
    heard = []
    report_failure(fc.ProblemError("a mistake"), lambda: heard.append("said"))
    assert heard == reports


def signalled_at_step_2(number):
    sim = clock()
    sim.checkpoint("state.h5")
    sim.call(lambda sim: sim.steps == 2 and os.kill(os.getpid(), number), fc.Every(steps=1))
    return sim


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGUSR2])
def test_a_warning_signal_saves_a_checkpoint_and_stops(number, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim = signalled_at_step_2(number)
    with pytest.raises(SystemExit) as stop:
        sim.run(steps=9)
    assert (stop.value.code, signal.getsignal(number)) == (128 + number, signal.SIG_DFL)
    later = clock()
    later.load("state.h5")
    assert 2 <= later.steps == sim.steps <= 3


def test_a_program_keeps_its_own_use_of_a_warning_signal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim, heard = signalled_at_step_2(signal.SIGUSR1), []
    previous = signal.signal(signal.SIGUSR1, lambda *_: heard.append(sim.steps))
    try:
        sim.run(steps=9)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert (heard, sim.steps) == ([2], 9)
