"""Check the numbers that users give as arguments."""

import math
import numbers
import sys
from typing import Any

import sympy as sp

from fcpde.errors import ProblemError


def real_number(value: Any, role: str) -> float:
    try:
        result = float(value) if isinstance(value, numbers.Real | sp.Expr) or hasattr(value, "dtype") else math.nan
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result) or isinstance(value, bool):
        raise ProblemError(f"{role} is {value!r}. Give a finite real number.")
    return result


def fits_a_float(number: sp.Expr) -> bool:
    """Whether a float keeps all its digits. sympy's own numbers have exponents of any size."""
    size = abs(float(number))
    return sys.float_info.min <= size < math.inf or bool(number.is_zero) or not number.is_finite


def whole_number(value: Any, role: str, least: int, most: float = math.inf) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise ProblemError(f"{role} is {value!r}. Give a whole number {span}.")
    return int(value)
