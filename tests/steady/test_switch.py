"""Branches that leave a bifurcation.

Measured errors, beside those in docs/validation.md.

- Pitchforks and transcritical bifurcations of one number. Reference: closed forms. Error: at most 6e-9; 4e-10 at a
  fold, and 2.2e-6 at the tip of another pitchfork.
- The elastica. Points: 24. Reference: an elliptic integral. Error: 1.6e-7 relative.
- Stripes in a square. Points: 8x8. Reference: their amplitude to leading order. Error: 8e-6 relative.
- Phase separation with a conserved mean. Points: 16. Reference: closed form. Error: 9e-8 in the onset, and 3e-13 in the
  mean.
- Convection in a square. Points: 16x16. Reference: Newton's method from a guess. Error: 2e-11 relative.
"""

import h5py
import numpy as np
import pytest
import scipy.special
import sympy as sp
from steady_cases import Ra, between_walls, bratu, convection, r, slab

import fcpde as fc
from fcpde import Eq, curl, dt, ey, lap, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def uniform(right, ends=(-1, 1), guess=0, **options):
    box = fc.Domain(x=fc.Periodic(1, 4))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + right(f))], parameters={r: ends[0]})
    return fc.follow(problem, r, ends, {f: guess}, **{"quantities": {"f": fc.Mean(f)}, "stability": True} | options)


def test_a_subcritical_pitchfork_turns_at_a_fold_and_becomes_stable():
    trivial = uniform(lambda f: r * f + f**3 - f**5)
    branch = trivial.switch(0)
    f = branch.quantities["f"]
    assert branch.values == pytest.approx(f**4 - f**2, abs=1e-8) and f[0] == 0 and (np.diff(f) > 0).all()
    assert branch.values[-1] == 1 and branch.folds == [pytest.approx(-0.25, abs=4e-9)] and not branch.bifurcations
    fold = branch.values.argmin()
    assert (branch.rates[1:fold].real > 0).all() and (branch.rates[fold + 1 :].real < 0).all()
    lines = trivial.plot(others=[branch]).axes[0].lines
    assert [line.get_linestyle() for line in lines] == ["-", "--", "None", "--", "-", "None"]
    mirror = trivial.switch(-1, other_half=True, stability=False)
    assert mirror.quantities["f"][-1] == pytest.approx(-f[-1], abs=1e-8) and np.isnan(mirror.rates).all()


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_each_half_of_a_transcritical_bifurcation_on_a_curved_branch(sign):
    curved = uniform(lambda f: (f - sp.sin(r)) * (3 * r + sign * (f - sp.sin(r))), guess=-0.8)
    for other_half, end in (False, 1), (True, -1):
        branch = curved.switch(0, other_half=other_half, stability=False)
        values = branch.values[1:]
        assert values[-1] == end
        assert branch.quantities["f"][1:] == pytest.approx(np.sin(values) - 3 * sign * values, abs=1e-8)


# The right side, the guess, and the state at r = 1.
PITCHFORKS = {
    "small units": (lambda f: r * f - 1e18 * f**3, 0, 1e-9),
    "large units": (lambda f: r * f - 1e-18 * f**3, 0, 1e9),
    "what is left of a guess": (lambda f: r * f - f**3, 0.3, 1),
    "no cubic term": (lambda f: r * f - f**5 / 16, 0, 2),
    "a term that saturates": (lambda f: r * f - 2 * f**3 / (1e-12 + f**2), 0, 1e-6),
    "a term that stays weak": (lambda f: r * f / sp.sqrt(1 + f**2) - f / 2, 0, 3**0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PITCHFORKS)
def test_the_first_step_finds_its_own_scale(name):
    right, guess, expected = PITCHFORKS[name]
    branch = uniform(right, guess=guess).switch(0, stability=False)
    assert branch.quantities["f"][-1] == pytest.approx(expected, rel=1e-8) and len(branch) < 40


@pytest.mark.slow
def test_a_branch_that_comes_back_to_its_bifurcation_ends():
    branch = uniform(lambda f: f * (2 - r**2 - (f - 1) ** 2), (-2, 2)).switch(0)
    assert branch.folds == pytest.approx([2**0.5, -(2**0.5)], abs=1e-8)
    # It crosses the trivial branch again, and a second switch leads back to that.
    again = branch.switch(0, stability=False)
    assert again.values[-1] == 2 and abs(again.quantities["f"][1:]).max() < 1e-8
    loop = uniform(lambda f: f * (1 - r**2 - f**2), (-2, 2)).switch(0, stability=False)
    assert loop.folds == [pytest.approx(1, abs=2e-5)] and loop.values[-1] < -0.9 and len(loop) < 100


@pytest.mark.slow
def test_the_elastica_buckles():
    box, f = slab()
    rod = between_walls(box, [Eq(dt(f), lap(f) + r * sp.sin(f))], [Eq(f, 0)], {r: 5})
    bent = fc.follow(rod, r, (5, 20), stability=True).switch(0, quantities={"angle": fc.At(f, z=0.5)})
    loads = 4 * scipy.special.ellipk(np.sin(bent.quantities["angle"] / 2) ** 2) ** 2
    assert bent.values == pytest.approx(loads, rel=1e-6) and bent.values[-1] == 20 and (bent.rates[1:].real < 0).all()


@pytest.mark.slow
def test_rolls_leave_the_state_of_rest():
    """No slip, Pr = 1 and the period 2 give Nu = 2.6487 at Ra = 1e4."""
    u, T, problem = convection(fc.Domain(x=fc.Periodic(2, 24), z=fc.Walled(1, 32)), 1600)
    nusselt = {"Nu": fc.Mean(1 + u[2] * T)}
    with pytest.warns(UserWarning, match="has its 6 points"):
        rest = fc.follow(problem, Ra, (1600, 1e4), {T: 1 - z}, quantities=nusselt, stability=True, points=6)
    rolls = rest.switch(0, stability=False)
    assert rolls.values[-1] == 1e4 and round(rolls.quantities["Nu"][-1], 4) == 2.6487


@pytest.mark.slow
def test_a_roll_leaves_the_state_of_rest_in_a_cavity():
    u, T, problem = convection(fc.Domain(x=fc.Walled(1, 16), z=fc.Walled(1, 16)), 2550)
    with pytest.warns(UserWarning, match="has its 5 points"):
        rest = fc.follow(problem, Ra, (2550, 5000), {T: 1 - z}, stability=True, points=5)
    roll = rest.switch(0, stability=False)[-1]
    stream = 4 * sp.sin(sp.pi * x) ** 2 * sp.sin(sp.pi * z) ** 2
    guess = {T: 1 - z + 0.3 * sp.sin(sp.pi * z) * sp.cos(sp.pi * x), u: curl(stream * ey)}
    direct = fc.solve(convection(problem.domain, 5000)[2], guess)
    assert roll.mean(u[2] * T) == pytest.approx(direct.mean(u[2] * T), rel=2e-10) and roll.mean(u[2] * T) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("squared_wavenumber", [1, 2])
def test_one_wave_is_taken_of_several_that_are_neutral_together(squared_wavenumber):
    """In a square, stripes along each axis share their onset, and so do those along each diagonal."""
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), y=fc.Periodic(2 * sp.pi, 8))
    f = box.scalar("f")
    detuned = squared_wavenumber * f + lap(f)
    equation = Eq(dt(f), r * f - squared_wavenumber * detuned - lap(detuned) - f**3)
    problem = fc.Problem(box, [equation], parameters={r: -0.003})
    guess = {f: 1e-3 * sp.sin(x + y) + 1e-3 * sp.cos(y)}
    with pytest.warns(UserWarning, match="trivial state"):
        trivial = fc.follow(problem, r, (-0.003, 0.003), guess, stability=True)
    stripes = trivial.switch(0, stability=False)[-1].evaluate(f)
    # To leading order the amplitude is sqrt(4 r / 3).
    assert stripes[0, 0] == pytest.approx(0.004**0.5, rel=8e-5)
    assert np.count_nonzero(abs(np.fft.fft2(stripes, norm="forward")) > 1e-4) == 2


@pytest.mark.slow
def test_a_conserved_total_keeps_its_value():
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f**3 - r * f - lap(f)))], parameters={r: 0.5})
    mixed = fc.follow(problem, r, (0.5, 2), {f: 0.2}, stability=True)
    assert mixed.bifurcations == [pytest.approx(1 + 3 * 0.2**2, abs=9e-7)]
    separated = mixed.switch(0)
    assert separated[-1].mean(f) == pytest.approx(0.2, abs=3e-12) and np.ptp(separated[-1].evaluate(f)) > 2
    assert (separated.rates[1:].real < 0).all()


@pytest.mark.slow
def test_each_branch_has_its_own_file(tmp_path):
    old = tmp_path / "old.h5"
    new = tmp_path / "new.h5"

    def pitchfork(f):
        return r * f - f**3

    uniform(pitchfork, path=old)
    trivial = uniform(pitchfork, path=old, resume=True)
    with pytest.warns(UserWarning, match="has its 4 points"):
        begun = trivial.switch(0, other_half=True, path=new, points=4)
    whole = trivial.switch(0, path=new, resume=True)
    assert list(whole.values[:4]) == list(begun.values) and whole.quantities["f"][-1] == pytest.approx(-1, abs=1e-8)
    with pytest.raises(fc.ProblemError, match="exists already"):
        trivial.switch(0, path=old)
    with pytest.raises(fc.ProblemError, match="is of another branch: it does not start at r = "):
        trivial.switch(0, path=old, resume=True)
    for path, branch in (old, trivial), (new, whole):
        with h5py.File(path) as file:
            assert list(file["parameter"]) == list(branch.values)


def test_what_cannot_be_switched_is_refused():
    linear = uniform(lambda f: r * f)
    for arguments, options, cause in [
        ([0], {}, "No nonlinear term limits the mode"),
        ([1], {}, r"index into the bifurcations \[.*\] is 1"),
        ([0.0], {}, "Give a whole number"),
        ([0], {"resume": True}, "needs the `path`"),
        ([0], {"quantities": 1}, "dictionary by name"),
    ]:
        with pytest.raises(fc.ProblemError, match=cause):
            linear.switch(*arguments, **options)
    with pytest.raises(fc.ProblemError, match="a list of branches"):
        linear.plot(others=linear)
    with pytest.raises(fc.ProblemError, match="stability=True"):
        uniform(lambda f: r * f, stability=False).switch(0)


@pytest.mark.slow
def test_folds_and_hopf_bifurcations_start_no_steady_branch():
    with pytest.raises(fc.ProblemError, match="only folds"):
        fc.follow(bratu(3.4, has_dt=True)[1], r, (3.4, 4), stability=True).switch(0)
    with pytest.raises(fc.ProblemError, match="its stability does not change"):
        uniform(lambda f: r - f).switch(0)
    box = fc.Domain(x=fc.Periodic(1, 4))
    f, g = box.scalar("f"), box.scalar("g")
    equations = [Eq(dt(f), lap(f) + r * f - 2 * g - f**3), Eq(dt(g), lap(g) + r * g + 2 * f)]
    rest = fc.follow(fc.Problem(box, equations, parameters={r: -1}), r, (-1, 1), stability=True)
    with pytest.raises(fc.ProblemError, match="Hopf bifurcation, of the frequency 2,"):
        rest.switch(0)
