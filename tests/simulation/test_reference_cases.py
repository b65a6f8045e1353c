"""Nonlinear 3-D runs against Dedalus, at 32x32x103 with d = 7."""

import pytest
from marks import slow_but
from reference_cases import CASES, declare, mean_of, probe, start


@pytest.mark.parametrize("name", slow_but(CASES, "conducting", "vacuum"))
def test_reference_case(name):
    case = declare(name)
    sim = start(case, scheme="imex3", dt=0.005)
    sim.run(until=case.given.T)
    for field, expected in CASES[name]["probes"].items():
        assert abs(probe(sim, getattr(case, field)) - expected).max() < 1.5e-6
    for label, expected in CASES[name]["means"].items():
        assert abs(mean_of(sim, case, label) / expected - 1) < 3e-5
    assert abs(sim.evaluate(case.u)[..., [0, -1]]).max() < 2e-15
