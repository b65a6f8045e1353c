"""Where a given function jumps along a line, and the values of one that depends on the walled coordinate z alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fcpde.arrays import xp
from fcpde.bases.basis import Basis
from fcpde.plan.formula import Formula, evaluate
from fcpde.plan.records import LINE
from fcpde.plan.switches import jump_switches
from fcpde.plan.wavevectors import Parameters

SCAN_POINTS_PER_CELL = 64
# An interval is narrowed by this many bits, which is to round-off.
BITS = 52
# So many values cost about what one call of numpy does. While there are few changes, each interval is cut into more.
VALUES_IN_A_CALL = 1024


def profile(formula: Formula, z: np.ndarray, parameters: Parameters) -> np.ndarray:
    return xp.asarray(evaluate(formula, {**parameters, ("coordinate", LINE): z}) + 0 * z)


def jump_positions(formula: Formula, line: Basis, parameters: Parameters) -> list[float]:
    """The z at which the piecewise constant parts of a formula change."""
    nodes = np.linspace(0, 1, line.points)
    scan = np.interp(np.linspace(0, 1, SCAN_POINTS_PER_CELL * line.points), nodes, line.coordinates())

    def changes(switch: Formula) -> list[float]:
        return list(switch_changes(lambda _, z: profile(switch, z, parameters), 1, scan)[1].tolist())

    return [z for switch in jump_switches(formula) for z in changes(switch)]


def switch_changes(
    switch: Callable[[np.ndarray, np.ndarray], Any], count: int, scan: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The line and the position of each change between the points of a scan, on `count` lines.

    `switch(lines, positions)` gives the values [line, position].
    """

    def values(lines: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.fmax(switch(lines, positions), -np.inf), (len(lines), positions.shape[1]))

    scanned = values(np.arange(count), scan[None])
    lines, starts = np.nonzero(scanned[:, 1:] != scanned[:, :-1])
    if not len(lines):
        return lines, np.zeros(0)
    before = scanned[lines, starts][:, None]
    low = scan[starts]
    width = scan[starts + 1] - low
    bits = max(1, (VALUES_IN_A_CALL // len(lines)).bit_length() - 1)
    for _ in range(0, BITS, bits):
        width = width / 2**bits
        is_before = values(lines, low[:, None] + width[:, None] * np.arange(1, 2**bits)) == before
        low = low + width * np.logical_and.accumulate(is_before, axis=1).sum(axis=1)
    return lines, low
