"""The back ends, by the value of `backend` in Simulation."""

from fcpde.backends.backend import Backend
from fcpde.backends.llvm.backend import LlvmBackend
from fcpde.backends.numpy import NumpyBackend

BACKENDS: dict[str, type[Backend]] = {"llvm": LlvmBackend, "numpy": NumpyBackend}
