"""Files of every format version open and resume. Those of version 1 are by the release 23be5fa."""

import json
import shutil
from pathlib import Path

import h5py
import long_run
import numpy as np
import pytest
import short_run
import xarray as xr

import fcpde as fc
from fcpde.cli.main import main

pytestmark = pytest.mark.filterwarnings("error:.*read differently", "ignore:.*(projected|under-resolved|Resuming)")
FIXTURES = Path(__file__).parent.parent / "fixtures"
# That of the stored runs, which a resumed run keeps without being told.
STORED_METHOD = {"scheme": "imex3", "discretisation": "collocation", "dealias": "filter"}


def enter_copy(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / name, tmp_path / name))


# v1_crashed is v1_fixed, killed while the index was being patched for the record at t = 0.4.
@pytest.mark.parametrize(
    ("name", "step", "tolerance"),
    [
        ("v1_fixed", 0.025, 1e-11),
        ("v1_crashed", 0.025, 1e-11),
        ("v1_adaptive", None, 5e-4),
        ("v2_adaptive", None, 5e-4),
    ],
)
def test_a_stored_run_resumes(name, step, tolerance, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    short_run.run(short_run.start(step, method=STORED_METHOD), until=0.6)
    unbroken, stored = (
        xr.load_dataset("out.h5"),
        xr.load_dataset(FIXTURES / name.replace("crashed", "fixed") / "out.h5"),
    )
    enter_copy(name, tmp_path, monkeypatch)
    assert [main(["info", file]) for file in ("out.h5", "state.h5")] == [0, 0]
    assert "4 records, from t = 0 to 0.3" in capsys.readouterr().out
    for until in 0.45, 0.6:
        short_run.run(short_run.start(step, resume=True), until)
    resumed = xr.load_dataset("out.h5")
    xr.testing.assert_equal(resumed.isel(time=slice(4)), stored)
    assert resumed.time.values == pytest.approx(np.arange(7) / 10)
    for key in "probe", "average":
        assert resumed[key].values == pytest.approx(unbroken[key].values, abs=tolerance, nan_ok=True)
    assert json.loads(resumed.attrs["parameter_changes"]) == [{"record": 2, "parameters": {"kappa": 0.2}}]
    assert xr.load_dataset("out.h5", group="fcpde:history").parameters[:, 0].values.tolist() == [0.1] * 2 + [0.2] * 5
    assert not Path("out.h5.journal").exists()


@pytest.mark.parametrize("name", ["v1_fixed", "v2_adaptive"])
def test_a_stored_run_refuses_another_problem_or_quantity(name, tmp_path, monkeypatch):
    enter_copy(name, tmp_path, monkeypatch)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(fc.ProblemError, match="of another problem"):
        short_run.start(0.025, strength=2, resume=True)
    quantities = short_run.QUANTITIES | {"probe": fc.At(short_run.f, x=0, z=0.5000001)}
    with pytest.raises(fc.ProblemError, match="differs in 'probe'"):
        short_run.run(short_run.start(0.025, quantities=quantities, resume=True), until=0.6)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_mhd_checkpoint_of_version_1(tmp_path):
    """It is of long_run.declare(), after 5 steps of 0.01."""
    sim = fc.Simulation(long_run.declare(), dt=0.01)
    sim.load(FIXTURES / "checkpoint_v1.h5")
    sim.save(tmp_path / "again.h5")
    with h5py.File(FIXTURES / "checkpoint_v1.h5") as old, h5py.File(tmp_path / "again.h5") as new:
        assert np.array_equal(old["coefficients"], new["coefficients"])
    sim.run(steps=5)
    expected = np.load(FIXTURES / "checkpoint_v1_velocity_5_steps_later.npy")
    assert abs(sim.evaluate(sim.problem.domain.vector("u"))[:, ::2, ::2] - expected).max() < 3e-11
    assert xr.load_dataset(FIXTURES / "output_v1.h5").step.values.tolist() == [0, 3]
    assert main(["info", str(FIXTURES / "output_v1.h5")]) == 0
