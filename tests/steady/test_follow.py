"""Branches of steady states."""

import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import sympy as sp
from steady_cases import BRATU_FOLD, Ra, bratu, convection, r, rolls

import fcpde as fc
from fcpde import Eq, dt, lap, x, z
from fcpde.cli.main import main
from fcpde.steady.tracing import Tracing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_bratus_fold_and_its_two_sides(tmp_path):
    f, problem = bratu(3, has_dt=True)
    branch = fc.follow(problem, r, (3, 4), stability=True, quantities={"peak": fc.At(f, z=0.5), "profile": f})
    assert branch.folds == [pytest.approx(BRATU_FOLD, abs=1e-9)] and not branch.bifurcations
    assert branch.values[0] == branch.values[-1] == 3 and branch.quantities["profile"].shape == (len(branch), 39)
    peaks = branch.quantities["peak"]
    theta = 4 * np.arccosh(np.exp(peaks / 2))
    assert abs(theta**2 / 2 / np.exp(peaks) - branch.values).max() < 1e-7
    fold = branch.values.argmax()
    assert (branch.rates[:fold].real < 0).all() and (branch.rates[fold + 1 :].real > 0).all()
    assert branch[fold].evaluate(fc.At(f, z=0.5)) == peaks[fold] and branch[-1].residuals[-1] < 1e-8
    assert [line.get_linestyle() for line in branch.plot(tmp_path / "a.png").axes[0].lines[:2]] == ["-", "--"]


@pytest.mark.parametrize(("length", "offset", "unit"), [(1e-5, 0, 1e7), (1, 300, 1)])
def test_the_fold_does_not_depend_on_units_or_offsets(length, offset, unit):
    f, problem = bratu(3.3, False, length, offset, unit)
    assert fc.follow(problem, r, (3.3, 4), {f: offset}).folds == [pytest.approx(BRATU_FOLD, abs=1e-9)]


def uniform(right, value):
    f = (box := fc.Domain(x=fc.Periodic(1, 4))).scalar("f")
    return f, fc.Problem(box, [Eq(dt(f), lap(f) + right(f))], parameters={r: value})


def test_an_s_shaped_branch_has_its_folds_in_the_order_met():
    f, problem = uniform(lambda f: r + f - f**3, -1)
    fold = 2 / 27**0.5
    assert fc.follow(problem, r, (-1, 1), {f: -1.3}).folds == pytest.approx([fold, -fold], abs=1e-8)
    f, problem = uniform(lambda f: r + f - f**3, 1)
    assert fc.follow(problem, r, (-1, 1), {f: 1.3}, downward=True).folds == pytest.approx([-fold, fold], abs=1e-8)


def test_a_closed_branch_ends_where_it_began():
    f, problem = uniform(lambda f: 1 - r**2 - f**2, 0)
    assert fc.follow(problem, r, (-2, 2), {f: 1}).folds == pytest.approx([1, -1], abs=1e-8)


def test_a_hopf_bifurcation_is_marked():
    box = fc.Domain(z=fc.Walled(1, 20))
    f, g = box.scalar("f"), box.scalar("g")
    equations = [Eq(dt(f), lap(f) / 20 + 2 - (r + 1) * f + f**2 * g), Eq(dt(g), lap(g) / 20 + r * f - f**2 * g)]
    brusselator = fc.Problem(box, equations, {wall: [Eq(f, 2), Eq(g, r / 2)] for wall in box.walls(z)}, {r: 5})
    branch = fc.follow(brusselator, r, (5, 7), {f: 2, g: 2}, stability=True)
    assert branch.bifurcations == [pytest.approx(5 + np.pi**2 / 10, rel=1e-6)] and not branch.folds
    assert branch.rates[-1].imag > 1


@pytest.mark.slow
def test_rolls_are_stable_and_the_state_without_them_is_not():
    _, _, problem, guess = rolls(3000, nx=12, nz=20)
    branch = fc.follow(problem, Ra, (3000, 3300), guess, stability=True)
    assert (branch.rates.real < -1).all() and not branch.bifurcations
    _u, _T, problem = convection(fc.Domain(x=fc.Periodic(2 * sp.pi / 3.1163, 8), z=fc.Walled(1, 24)), 1500)
    assert fc.follow(problem, Ra, (1500, 2000), stability=True).bifurcations == [pytest.approx(1707.7618, rel=1e-6)]


def test_a_branch_is_saved_resumed_and_not_replaced_unasked(tmp_path, capsys):
    (f, problem), path = bratu(3), tmp_path / "branch.h5"
    with pytest.warns(UserWarning, match="has its 4 points"):
        first = fc.follow(problem, r, (3, 4), path=path, points=4)
    with pytest.raises(fc.ProblemError, match="exists already"):
        fc.follow(problem, r, (3, 4), path=path)
    with pytest.raises(fc.ProblemError, match="differs in its equations"):
        fc.follow(bratu(3, unit=2)[1], r, (3, 4), path=path, resume=True)
    whole = fc.follow(problem, r, (3, 4), path=path, resume=True)
    assert list(whole.values[:4]) == list(first.values) and whole.folds == [pytest.approx(BRATU_FOLD, abs=1e-9)]
    with h5py.File(path) as file:
        assert list(file["parameter"]) == list(whole.values)
        assert abs(file[f"fields/{len(whole) - 1}"][0] - whole[-1].evaluate(f)).max() < 1e-12
    main(["info", str(path)])
    assert "a fold at 3.5138307" in capsys.readouterr().out
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(fc.ProblemError, match="not an fcpde branch"):
        fc.follow(problem, r, (3, 4), path=tmp_path / "notes.txt", overwrite=True)


def test_a_branch_whose_file_names_no_method_goes_on_with_the_filter(tmp_path):
    f = (box := fc.Domain(x=fc.Periodic(2 * sp.pi, 5))).scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) - f - f**2 + r * (1 + sp.cos(x)))], parameters={r: 8})
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "branch_v1.h5", tmp_path)
    with pytest.warns(UserWarning, match="has its 4 points|under-resolved"):
        fc.follow(problem, r, (8, 9), path=path, resume=True, points=4)
        end = fc.follow(problem, r, (8, 9), path=path, resume=True)[-1]
    # With so few points the padded grid gives another state, which differs by 1e-3.
    run = end.simulation(dealias="filter", dt=0.1, backend="numpy")
    run.run(steps=3)
    assert abs(run.evaluate(f) - end.evaluate(f)).max() < 1e-9
    assert end.residuals[-1] < 1e-9


def test_ctrl_c_keeps_what_was_found(tmp_path, monkeypatch):
    add = Tracing._add

    def interrupted(self, station):
        add(self, station)
        if station.point.value > 3.2:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Tracing, "_add", interrupted)
    with pytest.warns(UserWarning, match="was interrupted"):
        branch = fc.follow(bratu(3)[1], r, (3, 4), path=tmp_path / "branch.h5")
    with h5py.File(tmp_path / "branch.h5") as file:
        assert list(file["parameter"]) == list(branch.values) and branch.values[-2] < 3.2 < branch.values[-1]


def test_a_branch_that_ends_is_an_error_that_holds_its_points():
    f, problem = uniform(lambda f: sp.sqrt(1 - r) - f, 0)
    with pytest.raises(fc.ProblemError, match=r"cannot be followed past r = (0\.999|1).*last residuals") as failure:
        fc.follow(problem, r, (0, 2), {f: 1})
    assert failure.value.branch.values.max() > 0.999


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameter": x}, "not a parameter"),
        ({"between": (2, 4)}, "around the value 1"),
        ({"between": 4}, "Give .lowest, highest"),
        ({"stability": True}, "no stability"),
        ({"quantities": [x]}, "a dictionary by name"),
        ({"resume": True}, "needs the `path`"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(fc.ProblemError, match=message):
        fc.follow(bratu()[1], **{"parameter": r, "between": (1, 4)} | arguments)


@pytest.mark.slow
def test_a_branch_that_starts_from_nothing_and_only_tends_to_the_end_of_the_range():
    branch = fc.follow(bratu(0)[1], r, (0, 4))
    assert branch.folds == [pytest.approx(BRATU_FOLD, abs=1e-9)] and 0 < branch.values[-1] < 4e-6
