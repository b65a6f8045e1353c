import contextlib
import inspect
import os
import signal
import tempfile

import pytest

# Test processes share a cache of their own, which starts empty.
if "FCPDE_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="fcpde-tests-")
    os.environ["FCPDE_CACHE"] = _cache.name
# The many processes that tests start should not each compile the package again.
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    os.environ["PYTHONPYCACHEPREFIX"] = os.path.join(os.environ["FCPDE_CACHE"], "bytecode")
# A shell's background jobs ignore Ctrl-C, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--backend", help="the back end of each Simulation that a test makes without naming one")


def pytest_configure(config):
    if backend := config.getoption("--backend"):
        import fcpde

        inspect.unwrap(fcpde.Simulation.__init__).__kwdefaults__["backend"] = backend


@pytest.fixture(scope="session", autouse=True)
def empty_folder(tmp_path_factory):
    """Scripts name their files after those that earlier runs left, and the checkout may hold some."""
    with contextlib.chdir(tmp_path_factory.mktemp("working")):
        yield
