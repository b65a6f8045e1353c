"""Tensor fields and expressions: their algebra, equations, conditions, values, files and pictures."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import sympy as sp
from jax_marks import with_jax

import fcpde as fc
from fcpde import Eq, advect, div, dn, dot, dt, ex, ey, ez, grad, lap, t, x, y, z

M = sp.ImmutableMatrix(3, 3, range(1, 10))
NUMBERS = np.array(M, dtype=float)


def channel():
    return fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 20))


def frozen(symmetric=False):
    box = channel()
    S = box.tensor("S", symmetric)
    return S, fc.Simulation(fc.Problem(box, [Eq(dt(S), 0)]), backend="numpy")


def test_the_first_index_is_that_of_the_derivative():
    u = z**2 * ex + x * y * ey
    assert grad(u) == sp.Matrix([[0, y, 0], [0, x, 0], [2 * z, 0, 0]])
    assert div(x * ex * ez.T) == ez
    assert div(grad(u)) == lap(u) == 2 * ex
    assert dot(ez, grad(u)) == advect(ez, u) == 2 * z * ex
    assert list(dot(M, ex)) == [1, 4, 7]
    assert dot(M, M.T)[0, 1] == 32


def test_a_mean_keeps_its_side_of_a_matrix_product():
    S = channel().tensor("S")
    assert (M * fc.Mean(S))[0, 0] == sum((row + 1) * fc.Mean(S)[row, 0] for row in range(3))


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("first", [fc.Periodic(2 * sp.pi, 8), fc.Walled(1, 20)], ids=["channel", "cavity"])
def test_a_tensor_is_carried_and_diffuses(first, symmetric):
    box = fc.Domain(x=first, z=fc.Walled(1, 20))
    S = box.tensor("S", symmetric)
    exact = (M + M.T if symmetric else M) / 9 * sp.exp(-2 * t) * sp.cos(x - t) * sp.sin(z)
    bottom, top = box.walls(z)
    walls = {bottom: [Eq(S, 0)], top: [Eq(dn(S), exact.diff(z))]}
    if isinstance(first, fc.Walled):
        walls |= {wall: [Eq(S, exact)] for wall in box.walls(x)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(S) + advect(ex, S), lap(S))], walls), backend="numpy", dt=0.005)
    sim.set(S, exact)
    sim.run(until=0.1)
    assert len(sim.plan.components) == (6 if symmetric else 9)
    assert abs(sim.evaluate(S - exact)).max() < (2e-6 if isinstance(first, fc.Walled) else 1e-7)


def test_quantities_have_both_indices_first():
    S, sim = frozen()
    sim.set(S, M * z)
    assert sim.evaluate(S) == pytest.approx(NUMBERS[:, :, None, None] * sim.evaluate(z), abs=1e-9)
    assert sim.evaluate(fc.Mean(S)) == pytest.approx(NUMBERS / 2)
    assert sim.mean(S) == pytest.approx(NUMBERS / 2)
    assert sim.evaluate(fc.At(S, x=0, z=0.3)) == pytest.approx(0.3 * NUMBERS)
    assert sim.evaluate(fc.WallFlux(S, sim.problem.domain.walls(z)[1])) == pytest.approx([7, 8, 9])
    assert sim.evaluate(fc.Spectrum(S, along=x))[:, :, 0] == pytest.approx(NUMBERS**2 / 3)
    assert sim.evaluate(fc.Mean(sp.I * S)) == pytest.approx(0.5j * NUMBERS)


def test_each_component_of_a_symmetric_tensor_is_added_once():
    S, sim = frozen(symmetric=True)
    sim.set(S, NUMBERS + NUMBERS.T)
    sim.add(S, sim.evaluate(S))
    sim.add(S, M + M.T)
    assert sim.evaluate(fc.Mean(S)) == pytest.approx(3 * (NUMBERS + NUMBERS.T))
    sim.set(S, fc.Noise(energy=2))
    assert sim.mean((S * S).trace()) / 2 == pytest.approx(2)
    assert abs(sim.evaluate(S[0, 0] - S[1, 1])).max() > 0.1


def test_a_mode_has_a_profile_for_each_component():
    box = channel()
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f))], {wall: [Eq(f, 0)] for wall in box.walls(z)})
    mode = fc.eigenmodes(problem, wavenumbers={x: 1}, count=1)[0]
    assert mode.profile(f * M) == pytest.approx(NUMBERS[:, :, None] * mode.profile(f))


def test_files_hold_the_components_row_by_row(tmp_path):
    xarray = pytest.importorskip("xarray")
    S, sim = frozen()
    sim.set(S, M * z * sp.cos(x))
    sim.write(tmp_path / "out.h5", {"S": S, "mean": fc.Mean(S), "u": S[:, 0]}, fc.Every(steps=1))
    sim.run(until=1, steps=1)
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["S"][0, -1, 0] == pytest.approx(range(1, 10))
        assert list(file["component_pair"].asstr()[:4]) == ["xx", "xy", "xz", "yx"]
    attribute = ElementTree.parse(tmp_path / "out.xdmf").find(".//Attribute[@Name='S']")
    assert attribute.get("AttributeType") == "Tensor"
    assert attribute[0].get("Dimensions") == "20 1 8 9"

    _, other = frozen()
    with xarray.open_dataset(tmp_path / "out.h5") as data:
        other.set(S, data["S"].isel(time=0))
    assert other.evaluate(S) == pytest.approx(sim.evaluate(S), abs=1e-9)


def test_a_checkpoint_holds_a_tensor(tmp_path):
    S, sim = frozen(symmetric=True)
    sim.set(S, (M + M.T) * z)
    sim.save(tmp_path / "state.h5")
    _, other = frozen(symmetric=True)
    other.load(tmp_path / "state.h5")
    assert np.array_equal(other.evaluate(S), sim.evaluate(S))


def test_pictures_show_a_symmetric_tensor_once(tmp_path):
    from fcpde.output.plot.stored import plot_file

    S, sim = frozen(symmetric=True)
    sim.set(S, (ex * ez.T + ez * ex.T + ey * ey.T) * z * sp.cos(x))
    titles = [axes.get_title() for axes in sim.plot().axes if axes.get_title()]
    assert titles == ["S_xz", "S_yy"]
    sim.write(tmp_path / "out.h5", {"S": S, "a": fc.At(S, x=0, z=1)}, fc.Every(steps=1))
    sim.run(until=1, steps=1)
    _, left_out = plot_file(tmp_path / "out.h5", [], None, None, animate=False, overwrite=False)
    assert left_out == [f"{name}_{axes}" for name in "Sa" for axes in ("xx", "xy", "yz", "zz")]


@with_jax
def test_the_gradient_by_a_symmetric_tensor():
    """S decays as exp(-t), so mean(S_xz) changes by exp(-1) times the mean of the changes of S_xz and S_zx."""
    box = fc.Domain(x=fc.Periodic(1, 4))
    S = box.tensor("S", symmetric=True)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(S), -S)]), backend="jax", dt=0.05)
    found = fc.gradient(sim, fc.Mean(S[0, 2]), [S], until=1)[S]
    expected = np.array(ex * ez.T + ez * ex.T, dtype=float) * np.exp(-1) / 2
    assert abs(found - expected[:, :, None]).max() < 1e-6


def asymmetric_equation():
    box = channel()
    S = box.tensor("S", symmetric=True)
    fc.Simulation(fc.Problem(box, [Eq(dt(S), grad(z * ex))]))


def asymmetric_value():
    S, sim = frozen(symmetric=True)
    sim.set(S, M)


def two_kinds():
    box = channel()
    box.tensor("S", symmetric=True)
    box.tensor("S")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (asymmetric_equation, "xz and zx components differ"),
        (asymmetric_value, "differs from its transpose"),
        (two_kinds, "clashes with the symmetric tensor"),
        (lambda: Eq(channel().tensor("S"), ex), "the tensor S to the vector"),
        (lambda: Eq(M, 1), r"sympy.eye\(3\)"),
        (lambda: grad(M), "got the tensor"),
        (lambda: fc.curl(M), "got the tensor"),
        (lambda: div(sp.eye(2)), "2x2 matrix"),
        (lambda: fc.mhd.electric_field(ex, ez), "scalar potential"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(fc.ProblemError, match=message):
        mistake()
