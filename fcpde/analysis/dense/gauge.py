"""The gauge modes of vector potentials, in closed form: constants, and gradients that meet the wall conditions."""

from collections.abc import Iterator

import numpy as np

from fcpde.analysis.dense.balance import driven_by
from fcpde.analysis.dense.eigenproblem import Eigenproblem
from fcpde.bases.basis import Basis
from fcpde.bases.line import SIDES
from fcpde.bases.padding import mode_numbers
from fcpde.compiler.find_potentials import Potential
from fcpde.plan.records import COLUMN, LINE, ROW

# Whether a wall's conditions ask for chi = 0 or for dn(chi) = 0: the parity of their derivatives across the wall.
EVEN = 0
ODD = 1

# The wavenumber q of a gauge function chi along the line, chi, and d(chi)/dz
Wave = tuple[float, np.ndarray, np.ndarray]


def gauge_modes(problem: Eigenproblem) -> dict[complex, list[np.ndarray]]:
    """By rate, the values[component, point] of each. Like an `Eigenpair`, it leaves out the blocks that it drives."""
    found: dict[complex, list[np.ndarray]] = {}
    for potential in problem.base.linearised.potentials:
        for rate, vector in _modes_of(potential, problem):
            values = np.zeros((len(problem.plan.components), problem.line.points), dtype=complex)
            for axis, component in potential.components.items():
                values[component] = vector.get(axis, 0)
            if values.any():
                driving = [block for block in problem.blocks if values[list(block)].any()]
                for block in driving:
                    values[list(driven_by(block, problem.couplings))] = 0
                found.setdefault(rate, []).append(values)
    return found


def _modes_of(potential: Potential, problem: Eigenproblem) -> Iterator[tuple[complex, dict[int, np.ndarray | float]]]:
    """Each is a rate, and the potential by axis."""
    k = problem.waves
    # Each wall term that acts on the potential, as (side, axis of its component, order across the wall).
    wall_terms = [
        (condition.side, axis, term.orders[LINE])
        for solve in problem.plan.solves
        for condition in solve.conditions
        for term in condition.terms
        for axis, component in potential.components.items()
        if term.source == component and problem.symbol(term)
    ]
    if not any(k.values()):
        held = {axis for _, axis, order in wall_terms if not order}
        for axis in sorted(potential.components.keys() - held):
            yield 0.0, {axis: 1.0}
    if potential.solenoidal:
        return
    parities: list[set[int]] = [set() for _ in SIDES]
    for side, axis, order in wall_terms:
        if axis == LINE or k[axis]:
            # The normal component is a derivative of chi already.
            parities[side].add((order + (axis == LINE)) % 2)
    diffusion = problem.wavevector.by_line_order(potential.diffusion, problem.base.parameters)
    for q, chi, slope in _gauge_functions(problem.line, k.get(LINE), parities):
        rate = sum(coefficient[0] * q**order for order, coefficient in diffusion.items())
        yield rate, {ROW: 1j * k[ROW] * chi, COLUMN: 1j * k[COLUMN] * chi, LINE: slope}


def _gauge_functions(line: Basis, k: float | None, parities: list[set[int]]) -> Iterator[Wave]:
    """With a k, only that one wave."""
    if not line.walled:
        wavenumbers = 2 * np.pi / line.length * mode_numbers(line.points) if k is None else [k]
        for q in wavenumbers:
            chi = np.exp(1j * q * line.coordinates())
            yield q, chi, 1j * q * chi
        return
    # A wall that asks for both chi = 0 and dn(chi) = 0 admits no gradient.
    if any(len(asked) > 1 for asked in parities):
        return
    bottom, top = (min(asked, default=ODD) for asked in parities)
    z = line.coordinates() - line.origin
    # chi = sin(q z) or cos(q z), with q L = n pi between like walls and (n + 1/2) pi otherwise
    for q in np.pi / line.length * (np.arange(line.points) + (bottom != top) / 2):
        if bottom == EVEN:
            yield q, np.sin(q * z), q * np.cos(q * z)
        else:
            yield q, np.cos(q * z), -q * np.sin(q * z)
