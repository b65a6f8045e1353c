"""The Oldroyd-B channel, against the closed forms of its start-up and of its steady stress."""

import sympy as sp

import fcpde as fc
from fcpde import ex, ez, z
from fcpde.problems import viscoelastic_channel


def test_start_up(tmp_path):
    assert viscoelastic_channel.main(until=1.5, picture=str(tmp_path / "channel.png")) < 1e-4


def test_the_steady_flow_stretches_the_polymers_along_itself():
    """In steady shear at the rate s, C_xz = lambda s and C_xx = 1 + 2 (lambda s)**2."""
    box = fc.Domain(z=fc.Walled(1, 20))
    C = box.tensor("C", symmetric=True)
    stretch = 0.5 * (4 - 8 * z)
    exact = sp.eye(3) + stretch * (ex * ez.T + ez * ex.T) + 2 * stretch**2 * ex * ex.T
    guess = {C: 1.01 * exact, box.vector("u"): 4 * z * (1 - z) * ex}
    state = fc.solve(viscoelastic_channel.declare(box, relaxation=0.5, solvent=0.3), guess)
    assert abs(state.evaluate(C - exact)).max() < 5e-10
