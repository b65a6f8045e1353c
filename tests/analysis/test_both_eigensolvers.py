"""What a mode and an onset offer is the same, whether the dense eigensolver found them or the Krylov one."""

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, lap, x, y, z

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
r = sp.Symbol("r")
# The dense eigensolver takes a state that varies along the last axis alone.
along_either = pytest.mark.parametrize("along", [y, x], ids=["dense", "krylov"])


def strip(along, periods=1, **more):
    axes = {"x": fc.Periodic(1, 4), "y": fc.Periodic(1, 4), **more}
    return fc.Domain(**axes | {along.name: fc.Periodic(2 * sp.pi * periods, round(16 * periods))})


def cosine_problem(box, along):
    """Its steady state is f = cos."""
    f, state = box.scalar("f"), sp.cos(along)
    return f, fc.Problem(box, [Eq(dt(f), lap(f) - f**3 + state + state**3)]), {f: state}


@along_either
def test_a_profile_is_the_first_order_change_of_any_expression(along):
    f, problem, about = cosine_problem(strip(along), along)
    mode = fc.eigenmodes(problem, about, count=1)[0]
    places = 2 * np.pi * np.arange(16) / 16
    slope = 2 * np.cos(places) * np.sin(places)
    assert mode.profile(sp.sin(along) * f**2) == pytest.approx(slope * mode.profile(f), abs=1e-7)
    assert mode.residual < 1e-8


@along_either
def test_a_mode_is_added_to_any_box_of_whole_periods(along):
    f, problem, about = cosine_problem(strip(along), along)
    mode = fc.eigenmodes(problem, about, count=1)[0]
    longer, problem, _ = cosine_problem(strip(along, 2, z=fc.Periodic(1, 4)), along)
    sim = fc.Simulation(problem, backend="numpy")
    mode.add_to(sim, 2)
    added = sim.mean(longer, [other for other in (x, y, z) if other != along])
    assert added == pytest.approx(2 * np.tile(mode.profile(f).real, 2), abs=2e-4)
    _, problem, _ = cosine_problem(strip(along, 1.5), along)
    with pytest.raises(fc.ProblemError, match="does not hold the wavenumber 1 "):
        mode.add_to(fc.Simulation(problem, backend="numpy"), 1)


@pytest.mark.parametrize("start", [0.5, 3])
def test_a_conserved_total_is_not_taken_for_the_critical_mode(start):
    """From the unstable start, the modes that grow hide its neutral one."""

    def onset(along):
        box = strip(along)
        h = box.scalar("h")
        rate = -h.diff(along, 4) - ((r + sp.cos(2 * along) / 5) * h).diff(along, 2)
        return h, fc.onset(fc.Problem(box, [Eq(dt(h), rate)], parameters={r: start}), r)

    (h, krylov), (_, dense) = onset(x), onset(y)
    assert krylov.value == pytest.approx(dense.value, rel=1e-7)
    assert abs(krylov.mode.profile(h).mean()) < 1e-3


@along_either
def test_a_growth_rate_that_stays_at_zero_marks_no_onset(along):
    """Below r = 1 these oscillations are undamped."""
    box = strip(along, 0.25)
    f, g = box.scalar("f"), box.scalar("g")
    stiffness = (r - 1) * f + f.diff(along, 2) + sp.cos(4 * along) * f / 10
    with pytest.raises(fc.ProblemError, match="No onset was found"):
        fc.onset(fc.Problem(box, [Eq(dt(f), g), Eq(dt(g), stiffness)], parameters={r: 2}), r)
