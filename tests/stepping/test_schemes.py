"""What `imex35` was designed for, from its tableaux. `tests/backends/test_kernels.py` has the order conditions."""

import itertools

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, dt, lap, t, x
from fcpde.schemes import SCHEMES

FOUR = SCHEMES["imex3"]
FIVE = SCHEMES["imex35"]
ring = fc.Domain(x=fc.Periodic(2 * sp.pi, 8))
f = ring.scalar("f")


def amplification(scheme, explicit, implicit):
    """For rates times the step."""
    explicit, implicit = (rate[..., None, None] for rate in np.broadcast_arrays(explicit, implicit))
    matrices = np.eye(len(scheme.times)) - explicit * scheme.explicit - implicit * scheme.implicit
    return abs(np.linalg.inv(matrices)[..., -1, :].sum(axis=-1))


def fourth_order_errors(scheme):
    c = scheme.times
    tableaux = (scheme.explicit, scheme.implicit)
    return np.array(
        [
            [
                (B[-1] @ c**3 - 1 / 4) / 6,
                B[-1] * c @ A @ c - 1 / 8,
                B[-1] @ A @ c**2 / 2 - 1 / 24,
                B[-1] @ A @ C @ c - 1 / 24,
            ]
            for B, A, C in itertools.product(tableaux, repeat=3)
        ]
    )


@pytest.mark.parametrize(("scheme", "limit"), [(FOUR, 1.56), (FIVE, 3.8)], ids=["imex3", "imex35"])
def test_waves_are_damped_up_to_the_limit_with_any_diffusion(scheme, limit):
    waves = 1j * np.linspace(0, limit, 200)
    diffusion = -np.append(0, np.geomspace(0.01, 1e4, 60))[:, None]
    assert amplification(scheme, waves, diffusion).max() <= 1 + 1e-12
    assert amplification(scheme, 1.02j * limit, 0) > 1


def test_the_implicit_tableau_is_l_stable():
    assert amplification(FIVE, 0, 1j * np.geomspace(0.01, 1e4, 500)).max() <= 1 + 1e-12
    assert amplification(FIVE, 0, -1e8) < 1e-6


def test_stiff_diffusion_may_be_partly_explicit():
    diffusion = -np.geomspace(0.01, 1e6, 60)[:, None]
    assert amplification(FIVE, np.linspace(-1, 0.65, 100) * diffusion, diffusion).max() <= 1 + 1e-8


def test_errors_of_fourth_order_are_smaller():
    assert abs(fourth_order_errors(FIVE)).max() < 0.4 * abs(fourth_order_errors(FOUR)).max()


def test_five_stages_need_no_more_registers_than_four():
    assert FIVE.register_count == FOUR.register_count


@pytest.mark.filterwarnings("ignore:.*far too long")
@pytest.mark.parametrize(("scheme", "most"), [("imex3", 0.4), ("imex35", 0.06)])
def test_lag_of_a_field_that_follows_its_forcing(scheme, most):
    lags = []
    for rate in 1, 10, 10_000:
        sim = fc.Simulation(fc.Problem(ring, [Eq(dt(f), rate * (lap(f) + t * sp.sin(x)))]), scheme, dt=1)
        sim.run(steps=20, progress=False)
        lags.append(abs(sim.evaluate(f - (t - 1 / rate) * sp.sin(x))).max())
    assert 0.8 * most < max(lags) < most
