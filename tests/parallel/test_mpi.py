"""The same scripts under mpiexec. With FCPDE_REQUIRE_MPI set, a missing MPI is a failure, not a skip."""

import importlib.util
import itertools
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fcpde as fc
from fcpde.bases.line import Line
from fcpde.discretisations.lines.llvm.layout import TiledLayout
from fcpde.jit.processor import LANES

SCRIPTS = Path(__file__).parent.parent / "mpi_scripts.py"
MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py_fft")) and not os.environ.get("FCPDE_REQUIRE_MPI"),
    reason='the MPI tests need pip install ".[mpi,mpich]"',
)

# More ranks than cores: Open MPI must allow it, and a rank that waits should give up its core.
OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
}


def hosts_of(ranks):
    """The environment in which the scripts imitate hosts of so many ranks each."""
    return {"RANKS_A_HOST": str(ranks)}


def slow(*cases):
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


def launch(ranks, folder, *arguments, timeout=240, environment=None):
    Path(folder).mkdir(exist_ok=True)
    command = [MPIEXEC, "-n", str(ranks)] * bool(ranks) + [sys.executable, *map(str, arguments)]
    environment = os.environ | OVERSUBSCRIBED | (environment or {})
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=timeout)


def results_of(ranks, folder, function, *arguments, **options):
    process = launch(ranks, folder, SCRIPTS, function, *map(repr, arguments), **options)
    assert process.returncode == 0, process.stderr
    with np.load(Path(folder, "results.npz")) as results:
        return dict(results)


def assert_agree(results, expected):
    assert results.keys() == expected.keys()
    for name, values in expected.items():
        assert abs(results[name] - values).max() < 1e-10, name


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return results_of(0, tmp_path_factory.mktemp("serial"), "reference_cases_and_diagnostics")


@needs_mpi
@pytest.mark.parametrize(
    ("ranks", "mesh", "on_a_host"),
    [(2, None, 2), *slow((1, None, 1), (2, None, 1), (3, None, 2), (4, (2, 2), 2), (3, (1, 3), 3))],
)
def test_reference_cases_agree_with_the_serial_run(ranks, mesh, on_a_host, serial, tmp_path):
    results = results_of(ranks, tmp_path, "reference_cases_and_diagnostics", mesh, environment=hosts_of(on_a_host))
    assert_agree(results, serial)


@pytest.fixture(scope="module")
def serial_round_trip(tmp_path_factory):
    results = results_of(0, tmp_path_factory.mktemp("serial"), "round_trip")
    assert abs(results["f"]).max() > 0.1
    return results


@needs_mpi
def test_ranks_on_several_hosts_agree_with_the_serial_run(serial_round_trip, tmp_path):
    assert_agree(results_of(3, tmp_path, "round_trip", environment=hosts_of(2)), serial_round_trip)


@needs_mpi
@pytest.mark.slow
def test_16_ranks_agree_with_the_serial_run_as_slabs_and_as_pencils(serial_round_trip, tmp_path):
    results = results_of(16, tmp_path, "round_trips", [(16, 1), (4, 4)], environment=hosts_of(6))
    assert_agree(results, {"f": np.array(2 * [serial_round_trip["f"]])})


@needs_mpi
@pytest.mark.slow
def test_sources_with_edges_agree_with_the_serial_run(tmp_path):
    serial = results_of(0, tmp_path / "serial", "sources_with_edges")
    assert_agree(results_of(2, tmp_path / "slabs", "sources_with_edges"), serial)
    pencils = results_of(2, tmp_path / "pencils", "sources_with_edges", (1, 2))
    assert_agree(pencils, {name: serial[name] for name in pencils})


@needs_mpi
@pytest.mark.slow
def test_ranks_take_the_same_steps_through_windows_and_pulses(tmp_path):
    serial = results_of(0, tmp_path / "serial", "windows_and_pulses")
    assert_agree(results_of(2, tmp_path / "slabs", "windows_and_pulses"), serial)


@needs_mpi
@pytest.mark.slow
def test_moving_frames_agree_with_the_serial_run(tmp_path):
    serial = results_of(0, tmp_path / "serial", "moving_frames")
    assert max(steps for name, steps in serial.items() if name.endswith("steps")) < 50
    assert_agree(results_of(2, tmp_path / "slabs", "moving_frames"), serial)


@needs_mpi
@pytest.mark.slow
def test_measured_limits_of_stability_agree_with_the_serial_run(tmp_path):
    serial = results_of(0, tmp_path / "serial", "measured_limits")
    assert min(gain for name, gain in serial.items() if name.endswith("gain")) > 1
    slabs = results_of(2, tmp_path / "slabs", "measured_limits")
    for name, value in serial.items():
        # A gain comes from small differences, but the steps are rungs of a ladder.
        assert slabs[name] == pytest.approx(value, rel=1e-6 if name.endswith("gain") else 1e-12)


@needs_mpi
def test_ranks_that_cannot_share_memory_send_messages(serial_round_trip, tmp_path):
    assert_agree(results_of(2, tmp_path, "unshared_memory"), serial_round_trip)


@needs_mpi
@pytest.mark.parametrize(("ranks", "mesh"), [(2, None), *slow((6, (3, 2)))])
@pytest.mark.slow
def test_the_numpy_back_end_on_several_ranks_agrees_too(ranks, mesh, serial, tmp_path):
    assert_agree(results_of(ranks, tmp_path, "reference_cases_and_diagnostics", mesh, "numpy"), serial)


@needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "mesh"), [(3, None), (4, (2, 2))])
def test_a_stretched_grid_agrees_with_the_serial_run(ranks, mesh, tmp_path):
    serial = results_of(0, tmp_path / "serial", "reference_cases_and_diagnostics", None, "llvm", 1.5)
    assert_agree(results_of(ranks, tmp_path, "reference_cases_and_diagnostics", mesh, "llvm", 1.5), serial)


@needs_mpi
@pytest.mark.parametrize("function", [pytest.param("library_problems", marks=pytest.mark.slow), "line_of_points"])
def test_other_problems_agree_from_a_cold_cache(function, tmp_path):
    cache = {"FCPDE_CACHE": str(tmp_path / "cache")}
    assert_agree(
        results_of(2, tmp_path, function, environment=cache), results_of(0, tmp_path, function, environment=cache)
    )


@needs_mpi
@pytest.mark.slow
def test_a_checkpoint_of_three_ranks_resumes_on_one_and_on_four(tmp_path):
    expected = results_of(0, tmp_path / "serial", "write_and_checkpoint", 30)
    results_of(3, tmp_path / "three", "write_and_checkpoint", 20)
    for ranks, mesh in (0, None), (4, (2, 2)):
        folder = shutil.copytree(tmp_path / "three", tmp_path / str(ranks))
        assert_agree(results_of(ranks, folder, "write_and_checkpoint", 30, True, mesh), expected)
        for name in "fields.h5", "series.h5":
            xr.testing.assert_allclose(
                xr.load_dataset(folder / name), xr.load_dataset(tmp_path / "serial" / name), 0, 1e-10
            )


@needs_mpi
def test_a_function_that_fails_on_one_rank_fails_on_all_and_the_run_can_go_on(tmp_path):
    script = "failing_function_and_unsteady_diffusivity"
    assert_agree(results_of(2, tmp_path / "two", script), results_of(0, tmp_path / "one", script))


@needs_mpi
@pytest.mark.slow
def test_iterated_terms_agree_with_a_serial_run(tmp_path):
    assert_agree(results_of(2, tmp_path / "two", "iterated_terms"), results_of(0, tmp_path / "one", "iterated_terms"))


@needs_mpi
@pytest.mark.slow
def test_files_are_guarded_as_in_a_serial_run(tmp_path):
    results = []
    for ranks in 0, 2:
        (tmp_path / f"{ranks}/old").mkdir(parents=True)
        results.append(results_of(ranks, tmp_path / str(ranks), "guard_files"))
        for refusal, cause in zip(results[-1]["refusals"], ["A writer has", "Another run", "differs in"], strict=True):
            assert cause in refusal
        assert xr.load_dataset(tmp_path / f"{ranks}/new/out.h5").step.values.tolist() == list(range(6))
    assert results[1]["start"] == pytest.approx(results[0]["start"], rel=1e-12)


@needs_mpi
@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("exception", "RuntimeError: only here"),
        ("exit", "exited on this rank alone"),
        ("nan", "f stopped being finite at t = 4e-06"),
        ("write", "/out.h5: File too large"),
        ("SIGTERM", "Stopped by SIGTERM"),
        ("SIGUSR1", "Stopped by SIGUSR1"),
        ("split", "cannot be split over 3 ranks. It takes any number of ranks up to 2"),
        ("different", "have different problems"),
    ],
)
def test_a_failure_on_one_rank_ends_all_with_one_message(how, message, tmp_path):
    process = launch(3, tmp_path, SCRIPTS, "fail", repr(how), timeout=60)
    assert process.returncode != 0
    assert process.stderr.count(message) == 1, process.stderr
    assert (tmp_path / "stopped-1.checkpoint.h5").exists() == how.startswith("SIG")


@needs_mpi
@pytest.mark.parametrize("mesh", [(2, 2), pytest.param((3, 1), marks=pytest.mark.slow)])
def test_messages_past_the_limit_of_a_count_go_in_pieces(mesh, serial_round_trip, tmp_path):
    assert_agree(results_of(mesh[0] * mesh[1], tmp_path, "short_messages", mesh), serial_round_trip)


@needs_mpi
def test_a_nan_on_any_one_rank_is_the_largest_value_on_all(tmp_path):
    largest = results_of(3, tmp_path, "largest_with_nans")["largest"]
    np.testing.assert_array_equal(largest, 3 * [[np.nan, np.nan, np.nan, 2, -np.inf]])


@needs_mpi
@pytest.mark.parametrize(
    ("options", "serial", "expected"), [(["-pmi-port"], "0", "01"), ([], "1", "00")], ids=["pmi-port", "farm"]
)
def test_launched_processes_share_a_run_unless_told_to_run_alone(options, serial, expected):
    if options and "HYDRA" not in subprocess.run([MPIEXEC, "--version"], capture_output=True, text=True).stdout:
        pytest.skip("only MPICH has this option")
    command = [MPIEXEC, *options, "-n", "2", sys.executable, "-c", "import mpi_scripts as s; print(s.heat().rank)"]
    environment = os.environ | {"FCPDE_SERIAL": serial}
    process = subprocess.run(command, cwd=SCRIPTS.parent, env=environment, capture_output=True, text=True, timeout=120)
    assert "".join(sorted(process.stdout)).strip() == expected, process.stderr


@needs_mpi
@pytest.mark.slow
def test_3000_simulations_leak_no_communicator(tmp_path):
    assert results_of(2, tmp_path, "many_simulations", 3000)["mean"] == pytest.approx(1)


@needs_mpi
def test_an_ensemble_on_communicators_of_its_own(tmp_path):
    assert results_of(4, tmp_path, "ensemble")["rates"] == pytest.approx([1, 2, 1, 2], rel=1e-5)


@needs_mpi
@pytest.mark.slow
def test_the_command_prints_once(tmp_path):
    process = launch(2, tmp_path, "-m", "fcpde", "run", "hartmann", "--nz", "39", "--until", "1")
    assert (process.stdout.count("Largest error"), process.stderr.count("100%")) == (1, 1)
    process = launch(2, tmp_path, "-m", "fcpde", "run", "hartmann", "--nz", "3")
    assert process.stderr.count("too few points") == 1


def test_a_launch_without_the_extra_stops_with_the_install_command(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    for rank, count in ("0", 1), ("1", 0):
        process = launch(0, tmp_path, "-m", "fcpde", "run", "hartmann", environment={"PMI_SIZE": "2", "PMI_RANK": rank})
        assert (process.returncode, process.stderr.count('pip install ".[mpi]"')) == (1, count)


def test_a_serial_run_imports_no_mpi(tmp_path):
    code = (
        f"import sys; sys.path.insert(0, {str(SCRIPTS.parent)!r}); import mpi_scripts; mpi_scripts.heat().run(steps=1)"
    )
    assert launch(0, tmp_path, "-c", code + "; print([m for m in sys.modules if 'mpi4py' in m])").stdout == "[]\n"


LINES = Line(9, 1.0), Line(10, 1.0), Line(27, 1.0, 0.0, 5, 25)


@pytest.mark.parametrize(("size", "mesh"), [(1, (1, 1)), (7, (7, 1)), (8, (4, 2)), (35, (7, 5))])
def test_every_mode_and_slab_has_one_owner(size, mesh):
    whole, parts = TiledLayout(LINES), [TiledLayout(LINES).shared_out(size, rank) for rank in range(size)]
    assert parts[0].mesh == mesh
    assert sorted(tuple(mode) for part in parts for mode in part.modes.T) == sorted(map(tuple, whole.modes.T))
    shares = [(part, each[part.place[0]]) for part in parts for each in part.rounds(2)]
    owned = [(slab, pair) for part, slabs in shares for slab in slabs for pair in part.pairs]
    assert sorted(owned) == list(itertools.product(range(-(-27 // LANES)), range(5)))


def test_a_grid_that_cannot_be_split_says_what_it_takes():
    with pytest.raises(fc.ProblemError, match=r"over 11 ranks.* up to 7,.* up to 5: at most 35. Try 10"):
        TiledLayout(LINES).shared_out(11, 0)


@needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_every_kind_of_equation_agrees_with_the_serial_run(backend, tmp_path):
    serial = results_of(0, tmp_path / "serial", "every_kind_of_equation", backend)
    assert_agree(results_of(2, tmp_path, "every_kind_of_equation", backend), serial)


@needs_mpi
@pytest.mark.slow
def test_every_kind_of_equation_with_corners_agrees_with_the_serial_run(tmp_path):
    serial = results_of(0, tmp_path / "serial", "every_kind_of_equation_with_corners", "llvm")
    assert_agree(results_of(2, tmp_path, "every_kind_of_equation_with_corners", "llvm"), serial)


@needs_mpi
@pytest.mark.parametrize(("ranks", "backend"), slow((2, "llvm"), (3, "numpy"), (4, "llvm")))
def test_boxes_with_corners_agree_on_any_ranks(tmp_path, ranks, backend):
    results, expected = (results_of(n, tmp_path / str(n), "with_corners", backend) for n in (ranks, 0))
    for name, values in expected.items():
        assert abs(results[name] - values).max() < 5e-12, name


@needs_mpi
@pytest.mark.slow
def test_flow_through_walls_agrees_with_the_serial_run(tmp_path):
    results, expected = (results_of(n, tmp_path / str(n), "flow_through_walls") for n in (2, 0))
    assert_agree(results, expected)


@needs_mpi
@pytest.mark.parametrize("ranks", slow((2,)))
def test_steady_states_branches_and_modes_agree_on_any_ranks(tmp_path, ranks):
    results, expected = (results_of(n, tmp_path / str(n), "steady_states") for n in (ranks, 0))
    for name, values in expected.items():
        assert abs(results[name] - values).max() < (2e-7 if name == "mode" else 1e-9), name


@needs_mpi
@pytest.mark.slow
def test_ranks_draw_the_same_picture_as_one_process(tmp_path):
    assert_agree(results_of(4, tmp_path, "pictures", (2, 2)), results_of(0, tmp_path / "serial", "pictures"))
    assert (tmp_path / "state.png").stat().st_size > 1000
