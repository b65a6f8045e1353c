"""The gauge modes of vector potentials, in closed form: constants, and gradients that meet the wall conditions."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fcpde.analysis.eigenproblem import Wavenumbers
from fcpde.bases.basis import Basis
from fcpde.bases.line import SIDES
from fcpde.bases.padding import mode_numbers
from fcpde.compiler.find_potentials import Potential
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.wavevectors import Parameters, Wavevectors

# Whether a wall's conditions ask for chi = 0 or for dn(chi) = 0: the parity of their derivatives across the wall.
EVEN, ODD = 0, 1


class GaugeMode(NamedTuple):
    """`values` is indexed by component and point."""

    rate: complex
    values: np.ndarray


def gauge_modes(
    plan: Plan,
    potentials: Iterable[Potential],
    line: Basis,
    k: Wavenumbers,
    parameters: Parameters,
    wave: np.ndarray | None,
) -> list[GaugeMode]:
    """With a `wave`, the modes are multiples of that one wave along the line."""
    mode, found = Wavevectors.repeated(k[ROW], k[COLUMN], 1), []

    def add(rate: complex, parts: dict[int, np.ndarray | float]) -> None:
        values = np.zeros((len(plan.components), line.points), dtype=complex)
        for component, part in parts.items():
            values[component] = part
        if values.any():
            found.append(GaugeMode(rate, values))

    for potential in potentials:
        # Each wall term that acts on the potential, as (side, axis of its component, order across the wall).
        wall_terms = [
            (condition.side, axis, term.orders[LINE])
            for solve in plan.solves
            for condition in solve.conditions
            for term in condition.terms
            for axis, component in potential.components.items()
            if term.source == component and mode.symbol(term, parameters)[0]
        ]
        for axis, component in potential.components.items():
            if not any(k) and all(order for _, other, order in wall_terms if other == axis):
                add(0.0, {component: 1.0})
        if potential.solenoidal:
            continue
        diffusion = mode.by_line_order(potential.diffusion, parameters)
        parities = [
            {
                (order + 1 if axis == LINE else order) % 2
                for wall, axis, order in wall_terms
                if wall == side and (axis == LINE or k[axis])
            }
            for side in SIDES
        ]
        for q, chi, slope in _wall_waves(line, parities) if line.walled else _periodic_waves(line, k[LINE], wave):
            gradient = {ROW: 1j * k[ROW] * chi, COLUMN: 1j * k[COLUMN] * chi, LINE: slope}
            rate = sum(coefficient[0] * q**order for order, coefficient in diffusion.items())
            add(rate, {component: gradient[axis] for axis, component in potential.components.items()})
    return found


def _wall_waves(line: Basis, parities: list[set[int]]) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """q, chi and d(chi)/dz. A wall that asks for both chi = 0 and dn(chi) = 0 admits no gradient."""
    if any(len(each) > 1 for each in parities):
        return
    bottom, top = (min(each, default=ODD) for each in parities)
    z = line.coordinates() - line.origin
    for n in range(line.points):
        # chi = sin(q z) or cos(q z), with q L = n pi between like walls and (n + 1/2) pi otherwise
        q = np.pi / line.length * (n if bottom == top else n + 0.5)
        sine, cosine = np.sin(q * z), np.cos(q * z)
        yield (q, sine, q * cosine) if bottom == EVEN else (q, cosine, -q * sine)


def _periodic_waves(line: Basis, k: float, wave: np.ndarray | None) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """q, chi and d(chi)/dz."""
    for q in [k] if wave is not None else 2 * np.pi / line.length * mode_numbers(line.points):
        chi = np.exp(1j * q * line.coordinates())
        yield q, chi, 1j * q * chi
