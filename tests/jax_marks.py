"""JAX is an extra, and compiles for seconds. So its tests are slow ones, which `.ci/run` may not skip."""

import contextlib
import os
from importlib.util import find_spec

import pytest

IS_MISSING = not find_spec("jax") and "FCPDE_REQUIRE_JAX" not in os.environ
needs_jax = [pytest.mark.slow, pytest.mark.skipif(IS_MISSING, reason="JAX is not installed")]
JAX = pytest.param("jax", marks=needs_jax)
BACKENDS = ["llvm", "numpy", JAX]


def with_jax(test):
    for mark in needs_jax:
        test = mark(test)
    return test


@contextlib.contextmanager
def counting_programs():
    """A list that gains an entry for each program that JAX lowers, whether or not a cache then spares its compiling."""
    import jax

    lowered = []

    def listen(event, *_, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
