"""The net viscous force on a long wave, from the stress on the walls.

The pressure of a wave of wavenumber gamma balances that force, so it has the force's error divided by gamma. The
slope that the continuation gives on a wall, of order d - 1, is too crude for that in a wide box.
"""

from collections.abc import Callable

import numpy as np

from fcpde.bases.line import OUTWARD, SIDES, Line
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors

# Beyond this many, the round-off of a one-sided difference outgrows its gain.
MOST_DIFFERENCES = 13


def mean_force_error(
    solve: Solve,
    line: Line,
    modes: Wavevectors,
    parameters: Parameters,
    data: np.ndarray,
    spectrum: Callable[[int], np.ndarray],
) -> np.ndarray:
    """[component, mode] of what the series lacks in the mean of -D v, for the components along the walls."""
    errors = np.zeros((len(solve.components), len(modes)), dtype=complex)
    diffusivity = modes.by_line_order(solve.operator, parameters).get(2, 0.0)
    for error, component in zip(errors, solve.components[:-1], strict=False):
        coefficients = spectrum(component)
        for side in SIDES:
            slope = _wall_slope(line, line.restore(coefficients), side)
            for index, condition in enumerate(solve.conditions):
                steep = [term for term in condition.terms if term.source in solve.components and term.orders[LINE]]
                if condition.side == side and [(term.source, term.orders) for term in steep] == [
                    (component, (0, 0, 1))
                ]:
                    # The condition gives the slope itself.
                    rest = sum(
                        modes.symbol(term, parameters)
                        * line.at_wall(line.restore(spectrum(term.source)), side, term.orders[LINE])
                        for term in condition.terms
                        if term is not steep[0]
                    )
                    factor = modes.symbol(steep[0], parameters)
                    np.divide(data[:, index] - rest, factor, out=slope, where=factor != 0)
            error += OUTWARD[side] * diffusivity * (slope - coefficients @ line.series_weights(side, 1)) / line.length
    return errors


def _wall_slope(line: Line, values: np.ndarray, side: int) -> np.ndarray:
    """Newton's series for the slope on a wall, from order d - 1 on for as long as its terms shrink."""
    # h f'(0) = sum over j of (-1)**(j + 1) Delta**j f / j
    inward = (values[:, ::-1] if side else values)[:, : MOST_DIFFERENCES + 1]
    terms = np.stack([-((-1) ** j) * np.diff(inward, j)[:, 0] / j for j in range(1, inward.shape[1])], axis=-1)
    # The error of a partial sum is taken to be its last term or the next, since either may vanish by symmetry.
    first = min(line.matching - 2, terms.shape[1] - 2)
    last = first + np.maximum(abs(terms[:, first:-1]), abs(terms[:, first + 1 :])).argmin(axis=1)
    return np.asarray(-OUTWARD[side] * terms.cumsum(axis=1)[np.arange(len(terms)), last] / line.spacing)
