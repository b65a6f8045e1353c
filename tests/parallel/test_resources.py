"""Limits on memory and cores, in control groups that are laid out as the kernel does it."""

import subprocess
import sys

import pytest

import fcpde as fc
from fcpde import Eq, dt
from fcpde.parallel import limits, resources
from fcpde.parallel.communicator import Communicator

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


@pytest.fixture(autouse=True)
def without_limits_from_the_environment(monkeypatch):
    for variable in "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK":
        monkeypatch.delenv(variable, raising=False)


def lay_out(folder, version, root, level):
    """The process is in /job/step/task. One level allows 2 MB and 2.5 cores. The mount shows all below `root`."""
    top, process = folder / "control groups", folder / "process"
    escaped = str(top).replace(" ", r"\040")
    process.mkdir()
    groups, system = {
        1: ("4:memory,cpu,cpuacct:/job/step/task\n3:cpuset:/other\n0::/\n", "cgroup cgroup rw,memory,cpu,cpuacct"),
        2: ("0::/job/step/task\n", "cgroup2 cgroup2 rw"),
    }[version]
    (process / "cgroup").write_text(groups)
    (process / "mountinfo").write_text(
        f"20 1 8:1 / / rw - ext4 /dev/a rw\n33 20 0:30 {root} {escaped} rw shared:9 - {system}\n"
    )
    for group in "/job", "/job/step", "/job/step/task", "/job/other":
        memory, quota = {level: (2_000_000, 250_000), "/job/other": (1000, 1000)}.get(group, (None, None))
        files = {
            1: {"memory.limit_in_bytes": memory or 2**63 - 4096, "cpu.cfs_quota_us": quota or -1},
            2: {"memory.max": memory or "max", "cpu.max": f"{quota or 'max'} 100000"},
        }[version] | {"cpu.cfs_period_us": 100_000}
        (place := top / group.removeprefix(root).lstrip("/")).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (place / name).write_text(f"{content}\n")
    return process


def problem(points):
    box = fc.Domain(x=fc.Periodic(1, points), y=fc.Periodic(1, points), z=fc.Periodic(1, points))
    return fc.Problem(box, [Eq(dt(box.scalar("f")), 1)])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("root", ["/", "/job"])
@pytest.mark.parametrize("level", ["/job", "/job/step", "/job/step/task"])
def test_the_limits_of_the_own_group_and_its_ancestors_hold(version, root, level, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PROCESS_FOLDER", lay_out(tmp_path, version, root, level))
    monkeypatch.setattr(resources, "own_cores", lambda: set(range(64)))
    assert resources.usable_cores(Communicator()) == 3
    crowded = Communicator()
    crowded.ranks_per_core = 3
    assert resources.usable_cores(crowded) == 1
    with pytest.raises(fc.ProblemError, match=r"cgroup\) allows 2 MB"):
        fc.Simulation(problem(128))


def test_a_task_keeps_to_the_cores_that_slurm_gave_it(monkeypatch):
    monkeypatch.setattr(resources, "own_cores", lambda: set(range(64)))
    monkeypatch.setattr(resources, "core_limits", list)
    assert resources.usable_cores(Communicator()) == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert resources.usable_cores(Communicator()) == 4


def test_a_limit_counts_only_the_ranks_under_it(monkeypatch):
    needed, comm = 1000, Communicator()
    monkeypatch.setattr(resources, "memory_limits", lambda: [limits.Limit(0.3 * needed, "group", "it allows")])
    comm.size = 4
    resources.check_memory(needed, "4 x 4", "euler", comm)
    comm.ranks_sharing = {"group": 2}.get
    with pytest.raises(fc.ProblemError, match="it allows"):
        resources.check_memory(needed, "4 x 4", "euler", comm)


@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_ulimit_refuses_a_grid_with_its_estimate(kind, flag):
    code = (
        f"import resource, fcpde as fc; resource.setrlimit(resource.{kind}, (2 * 10**9, -1))\n"
        "box = fc.Domain(**dict.fromkeys('xyz', fc.Periodic(1, 512)))\n"
        "fc.Simulation(fc.Problem(box, [fc.Eq(fc.dt(box.scalar('f')), box.scalar('f')**2)]))"
    )
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert f"GB of memory with imex35, and ulimit {flag} leaves 1." in errors
