"""Output files, as xarray, ParaView and the command line see them."""

import json
from xml.etree import ElementTree

import long_run
import numpy as np
import pytest
import sympy as sp
import xarray as xr
from PIL import Image

import fcpde as fc
from fcpde import Eq, Every, dt, t, x, y, z
from fcpde.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(projected|under-resolved)")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, sim = tmp_path_factory.mktemp("output"), long_run.start(dt=0.025)
    long_run.add_writers(sim, folder)
    sim.run(until=0.1)
    sim.set(long_run.nu, 0.07)
    sim.run(until=0.3)
    return folder, sim


def test_xarray_sees_names_coordinates_and_values(run):
    folder, sim = run
    box = sim.problem.domain
    fields, series = xr.load_dataset(folder / "fields.h5"), xr.load_dataset(folder / "series.h5", engine="h5netcdf")
    assert fields.time.values == pytest.approx(np.arange(7) * 0.05)
    assert np.array_equal(fields.z, box.grid(z))
    assert np.array_equal(fields.u.isel(time=-1).transpose("component", "x", "y", "z"), sim.evaluate(box.vector("u")))
    assert np.array_equal(fields.p.isel(time=-1).T, sim.evaluate(box.scalar("p")))
    assert fields["wall b"].sel(component="z").dims == ("time", "y", "x")
    assert series.step.values.tolist() == [0, 3, 6, 9, 12]
    assert series.spectrum.sel(height=0.5, kx=1, component="y").dims == ("time",)
    assert np.array_equal(series.profile[-1], sim.mean(box.vector("u")[0], over=(x, y)))
    assert "dt(u) = " in fields.attrs["equations"]
    assert "Vacuum(a)" in fields.attrs["boundaries"]
    assert fields.attrs["fcpde_version"] == fc.__version__
    assert json.loads(fields.attrs["parameters"]) == {"nu": 0.05}
    assert json.loads(fields.attrs["parameter_changes"]) == [{"record": 3, "parameters": {"nu": 0.07}}]


def test_xdmf_selects_each_record(run):
    folder, _ = run
    records = ElementTree.parse(folder / "fields.xdmf").findall("Domain/Grid/Grid")
    assert [float(record.find("Time").get("Value")) for record in records] == pytest.approx(np.arange(7) * 0.05)
    selection, source = records[2].find("Grid/Attribute[@Name='u']/DataItem")
    assert source.text == "fields.h5:/u"
    assert selection.text == "2 0 0 0 0 1 1 1 1 1 1 31 6 8 3"


def clock():
    box = fc.Domain(x=fc.Periodic(1, 4))
    return fc.Simulation(fc.Problem(box, [Eq(dt(box.scalar("f")), 1)]), dt=0.03)


def test_time_average(tmp_path):
    sim = clock()
    sim.write(tmp_path / "out.h5", {"mean": fc.TimeAverage(t + sp.cos(2 * sp.pi * x), since=0.25)}, Every(time=0.2))
    sim.run(until=0.6)
    mean = xr.load_dataset(tmp_path / "out.h5")["mean"].isel(x=0).values
    assert mean == pytest.approx([np.nan, np.nan, 1.325, 1.425], nan_ok=True)


def test_names_stay_text(tmp_path):
    names, sim = ["a/b", "θ <&> \"u'", "$x:y", "."], clock()
    sim.write(tmp_path / "a&b.h5", dict.fromkeys(names, x), Every(steps=1))
    sim.run(steps=1)
    assert [each.long_name for each in xr.load_dataset(tmp_path / "a&b.h5").drop_vars("step").values()] == names
    assert [each.get("Name") for each in ElementTree.parse(tmp_path / "a&b.xdmf").iter("Attribute")] == 2 * names
    assert main(["plot", str(tmp_path / "a&b.h5")]) == 0
    with pytest.raises(fc.ProblemError, match="name of a dimension"):
        sim.write(tmp_path / "other.h5", {"time": x}, Every(steps=1))


def test_output_is_overwritten_only_when_asked(tmp_path):
    path = tmp_path / "out.h5"
    path.write_text("a year of work")
    sim = clock()
    sim.write(path, {"t": t}, Every(steps=1))
    with pytest.raises(fc.ProblemError, match="exists already"):
        sim.run(steps=1)
    assert (path.read_text(), sim.steps) == ("a year of work", 0)
    sim = clock()
    sim.write(path, {"t": t}, Every(steps=1), overwrite=True)
    sim.run(steps=1)
    assert xr.load_dataset(path).sizes["time"] == 2


def test_info_and_plot(run, capsys):
    folder, sim = run
    sim.save(folder / "state.h5")
    assert [main(["info", str(folder / name)]) for name in ("series.h5", "state.h5")] == [0, 0]
    printed = capsys.readouterr().out
    for part in (
        "5 records, from t = 0 to 0.3",
        "spectrum (time: 5, height: 2, kx: 5, component: 3)",
        "t = 0.3, step 12",
    ):
        assert part in printed
    assert main(["plot", str(folder / "series.h5")]) == 0
    assert np.asarray(Image.open(folder / "series.png").convert("L")).std() > 10
    assert main(["plot", str(folder / "fields.h5"), "p", "--animate"]) == 0
    assert Image.open(folder / "fields.gif").n_frames == 7
    assert main(["plot", str(folder / "series.h5")]) == 1
    assert main(["plot", str(folder / "fields.h5"), "q"]) == 1
    assert "holds no 'q'. It has u, p" in capsys.readouterr().err
