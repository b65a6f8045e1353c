"""Check the numbers that users give as arguments."""

import contextlib
import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
import sympy as sp

from fcpde.errors import ProblemError


def real_number(value: Any, role: str) -> float:
    result = math.nan
    if isinstance(value, numbers.Real | sp.Expr) or hasattr(value, "dtype"):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            result = float(value)
    if not math.isfinite(result) or isinstance(value, bool):
        raise ProblemError(f"{role} is {value!r}. Give a finite real number.")
    return result


def wavenumber_band(band: Any, owner: str) -> tuple[float, float]:
    ends = [real_number(end, "An end of the band") for end in np.atleast_1d(np.array(band, dtype=object))]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
        raise ProblemError(f"The band of {owner} is {band}. Give (lowest, highest) wavenumbers.")
    return ends[0], ends[1]


def check_choice(value: object, role: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ProblemError(f"There is no {role} {value!r}. Choose one of {', '.join(choices)}.")


def fits_a_float(number: sp.Expr) -> bool:
    """Whether a float keeps all its digits. sympy's own numbers have exponents of any size."""
    size = abs(float(number))
    return sys.float_info.min <= size < math.inf or bool(number.is_zero) or not number.is_finite


def whole_number(value: Any, role: str, least: int, most: float = math.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise ProblemError(f"{role} is {value!r}. Give a whole number {span}.")
    return int(value)
