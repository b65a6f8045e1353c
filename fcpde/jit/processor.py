"""The processor that the kernels are compiled for, and the width of its vectors."""

import os

import llvmlite.binding as llvm

from fcpde.errors import ProblemError


def _features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def vector_registers(triple: str, features: str) -> tuple[int, int]:
    """The doubles in a vector register, and the number of those registers."""
    present = features.split(",")
    if "+avx512f" in present:
        return 8, 32
    if "+avx" in present:
        return 4, 16
    if triple.startswith("x86"):
        return 2, 16
    return 2, 32


def chosen_lanes(own: int) -> int:
    asked = os.environ.get("FCPDE_LANES") or str(own)
    if asked not in ("2", "4", "8"):
        raise ProblemError(f"FCPDE_LANES is {asked!r}, but a vector holds 2, 4 or 8 numbers. Here it holds {own}.")
    return int(asked)


TRIPLE = llvm.get_process_triple()
NAME = llvm.get_host_cpu_name()
FEATURES = _features()
_OWN_LANES, _OWN_REGISTERS = vector_registers(TRIPLE, FEATURES)
LANES = chosen_lanes(_OWN_LANES)
# A vector that is wider than the processor's takes several.
REGISTERS = max(16, _OWN_REGISTERS * min(_OWN_LANES, LANES) // LANES)
