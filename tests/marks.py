import pytest


def slow_but(cases, *quick):
    """Parameters for a test. All but the `quick` ones are left to `pytest -m slow`."""
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow) for case in cases]


def by_each_method(collocation, galerkin):
    """Run a test with each `discretisation`, and the `bound` for it."""
    return pytest.mark.parametrize(("discretisation", "bound"), [("collocation", collocation), ("galerkin", galerkin)])
