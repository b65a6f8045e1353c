"""The functions that a formula may hold, each with sympy's meaning. A value that is not real is NaN.

Every function has sympy's meaning. Of real arguments, it is NaN where that value is not real. One that is not listed
here is refused, as is a listed one with another number of arguments. An exception raised while a function is evaluated
reaches the caller, on every rank.

- Elementary: powers, `exp`, `log`, `sinc`, trigonometric and hyperbolic functions and their inverses, `atan2`, `arg`,
  `re`, `im`, `conjugate`.
- Not smooth: `Piecewise`, `Heaviside`, `sign`, `Abs`, `Min`, `Max`, `floor`, `ceiling`, `frac`, `Mod`.
- Gamma family: `gamma`, `loggamma`, `uppergamma`, `digamma`, `polygamma` of whole order, `factorial`, `binomial`,
  `beta`, `betainc`.
- Integrals: `erf`, `erfc`, `erfi`, `erfinv`, `erfcinv`, `Ei`, `expint`, `li`, `Si`, `Ci`, `Shi`, `Chi`, `fresnels`,
  `fresnelc`, `elliptic_k`, `elliptic_e`.
- Solutions of equations: `besselj`, `bessely`, `besseli`, `besselk`, `airyai`, `airybi`, `hermite`, `legendre`,
  `gegenbauer`, `jacobi`, `appellf1`, `LambertW`.
- Series and sequences: `zeta`, `polylog`, `lerchphi`, `stieltjes`, `bernoulli`, `catalan`, `primepi`; `harmonic`,
  `fibonacci` and `bell` of one argument.
"""

import functools
import operator
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.arrays import through_host, xp

Function = Callable[..., Any]


def _pick(compare: Function) -> Function:
    return lambda left, right: xp.asarray(compare(left, right), dtype=float)[()]


def _fold(pair: Function) -> Function:
    return lambda *values: functools.reduce(pair, values)


# Truth values are 1.0 and 0.0.
NUMPY_OPERATIONS: dict[str, Function] = {
    "add": _fold(operator.add),
    "mul": _fold(operator.mul),
    "Max": _fold(xp.maximum),
    "Min": _fold(xp.minimum),
    "pow": lambda base, exponent: xp.asarray(base, dtype=float) ** exponent,
    "less": _pick(xp.less),
    "less_equal": _pick(xp.less_equal),
    "equal": _pick(xp.equal),
    "where": lambda condition, yes, no: xp.where(condition != 0, yes, no),
    "Abs": xp.abs,
    "Mod": xp.mod,
    "ceiling": xp.ceil,
    **{name: getattr(xp, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: getattr(xp, name) for name in ("floor", "sign")},
    **{f"a{name}": getattr(xp, f"arc{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}

# By sympy's name: the library's name, and the numbers of arguments with which the two mean the same.
SCIPY_FUNCTIONS: dict[str, tuple[str, set[int]]] = {
    **{name: (name, {1}) for name in ("erf", "erfc", "erfi", "erfinv", "erfcinv", "gamma", "loggamma")},
    **{f"bessel{kind}": (f"{kind}v", {2}) for kind in "jyik"},
    "polygamma": ("polygamma", {2}),
}
# besseli(n, a) exp(-|a|), which sympy lacks.
SCALED_BESSELI = "scaled_besseli"
MPMATH_FUNCTIONS: dict[str, tuple[str, set[int]]] = {
    **{name: (name, {1}) for name in ("acot", "acoth", "acsc", "acsch", "asec", "asech", "arg", "airyai", "airybi")},
    **{name: (name, {1}) for name in ("bell", "fibonacci", "fresnelc", "fresnels", "harmonic", "li", "primepi")},
    **{name: (name.lower(), {1}) for name in ("Si", "Ci", "Ei", "Shi", "Chi")},
    **{name: (name, {2}) for name in ("beta", "binomial", "expint", "hermite", "legendre", "polylog")},
    **{name: (name, {3}) for name in ("gegenbauer", "lerchphi")},
    **{name: (name, {4}) for name in ("betainc", "jacobi")},
    "appellf1": ("appellf1", {6}),
    "elliptic_e": ("ellipe", {1, 2}),
    "elliptic_k": ("ellipk", {1}),
    "LambertW": ("lambertw", {1, 2}),
    "stieltjes": ("stieltjes", {1, 2}),
    "uppergamma": ("gammainc", {2}),
    "zeta": ("zeta", {1, 2}),
}
# mpmath changes its working precision as it goes, and that is shared by all threads.
_mpmath_lock = threading.Lock()


def is_known(operation: str, argument_count: int) -> bool:
    special = SCIPY_FUNCTIONS.get(operation) or MPMATH_FUNCTIONS.get(operation)
    return argument_count in special[1] if special else operation in NUMPY_OPERATIONS


@functools.cache
def array_function(operation: str) -> Function:
    """How to apply an operation to arrays: by numpy, else scipy, else mpmath, point by point."""
    if operation in NUMPY_OPERATIONS:
        return NUMPY_OPERATIONS[operation]
    if operation in SCIPY_FUNCTIONS or operation == SCALED_BESSELI:
        import scipy.special

        name = "ive" if operation == SCALED_BESSELI else SCIPY_FUNCTIONS[operation][0]
        return through_host(getattr(scipy.special, name))
    return through_host(_from_mpmath(MPMATH_FUNCTIONS[operation][0]))


def _from_mpmath(name: str) -> Function:
    import mpmath

    def real_or_nan(*values: float) -> float:
        if not np.isfinite(values).all():
            return np.nan
        try:
            with _mpmath_lock, mpmath.workprec(80):
                result = complex(getattr(mpmath, name)(*map(float, values)))
        except (ArithmeticError, ValueError):
            return np.nan
        # A real value that is reached through complex ones keeps their round-off.
        return result.real if abs(result.imag) <= 2.0**-64 * abs(result.real) else np.nan

    return np.vectorize(real_or_nan, otypes=[float])
