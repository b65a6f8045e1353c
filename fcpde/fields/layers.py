"""Coefficients that depend on the walled coordinate z alone: their values, and where they jump."""

from collections.abc import Iterator

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.plan.formula import Formula, evaluate
from fcpde.plan.gradient import PIECEWISE_CONSTANT
from fcpde.plan.records import LINE
from fcpde.plan.wavevectors import Parameters

SCAN_POINTS_PER_CELL = 64
BISECTIONS = 60


def profile(formula: Formula, z: np.ndarray, parameters: Parameters) -> np.ndarray:
    return np.asarray(evaluate(formula, {**parameters, ("coordinate", LINE): z}) + 0 * z)


def jump_positions(formula: Formula, line: Basis, parameters: Parameters) -> list[float]:
    """The z at which the piecewise constant parts of a formula change."""
    nodes, found = np.linspace(0, 1, line.points), []
    scan = np.interp(np.linspace(0, 1, SCAN_POINTS_PER_CELL * line.points), nodes, line.coordinates())
    for switch in _switches(formula):
        changes = np.flatnonzero(np.diff(profile(switch, scan, parameters)))
        low, high, before = scan[changes], scan[changes + 1], profile(switch, scan[changes], parameters)
        for _ in range(BISECTIONS):
            is_before = profile(switch, middle := (low + high) / 2, parameters) == before
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found += low.tolist()
    return found


def _switches(formula: Formula) -> Iterator[Formula]:
    if ("coordinate", LINE) in formula.leaves:
        if formula.operation in PIECEWISE_CONSTANT:
            yield formula
        elif formula.operation == "Mod":
            a, b = formula.arguments
            yield Formula("floor", (Formula("mul", (a, Formula("pow", (b, Formula("number", value=-1))))),))
        for argument in formula.arguments:
            yield from _switches(argument)
