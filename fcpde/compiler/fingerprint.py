"""The samples by which checkpoints of version 1 identify a problem. Later ones use `fcpde.compiler.digest`.

Each equation and condition is evaluated with every symbol and derivative replaced by a number that
comes from its name. Those checkpoints store these, so the recipe must never change.
"""

import zlib

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.lower import Lowering
from fcpde.compiler.space import Jet
from fcpde.plan.formula import GAMMA, TIME, Formula, evaluate


def _stand_in(*labels: object) -> float:
    return 0.25 + zlib.crc32("\n".join(map(str, labels)).encode()) / 2**33


def _value(expression: sp.Expr, compilation: Compilation, trial: int) -> float:
    space = compilation.space

    def of_jet(jet: Jet) -> Formula:
        return lower.number(_stand_in(trial, "field", space.name(jet.field), *space.variables(jet.orders)))

    lower = Lowering(space, jet=of_jet)
    leaves = {TIME: _stand_in("t"), GAMMA: _stand_in("gamma")}
    leaves |= {("coordinate", axis): _stand_in(symbol) for axis, symbol in enumerate(space.coordinates)}
    leaves |= {leaf: _stand_in("parameter", symbol.name) for symbol, leaf in space.parameter_leaves.items()}
    return float(np.nan_to_num(evaluate(lower(apply_derivatives(expression)), leaves)))


def fingerprint(compilation: Compilation) -> dict[str, list[float]]:
    space = compilation.space

    def unscaled(expression: sp.Expr) -> float:
        return _value(expression, compilation, 0) / (_value(expression, compilation, 1) or 1.0)

    marks: dict[str, list[float]] = {}
    for group in compilation.groups:
        for field, row in zip(group.fields, group.rows, strict=True):
            terms = (row.declared or row.terms).expression(space)
            value = _value(terms, compilation, 0) if group.evolved else unscaled(terms)
            marks[f"the equation for {space.name(field)}"] = [value, float(group.multiplier is not None)]
    for condition in compilation.conditions:
        left = sp.Add(*(coefficient * space.expression(jet) for jet, coefficient in condition.coefficients.items()))
        wall = ("bottom", "top")[condition.wall.side]
        marks.setdefault(f"the conditions on the {wall} wall", []).append(unscaled(left - condition.data))
    return {label: sorted(values) for label, values in marks.items()}
