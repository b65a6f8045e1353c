"""Add points to a profile's grid until a second grid confirms the modes that grow or lead."""

import functools
from collections.abc import Callable

from fcpde.analysis.eigenproblem import Eigenproblem
from fcpde.analysis.grids import regridded
from fcpde.analysis.spectrum import FINER, Spectrum
from fcpde.bases.basis import Basis
from fcpde.errors import ProblemError

# Refinement ends at this many times the declared points, or at this many unknowns, whose modes take about 20 s.
MOST_FACTOR, MOST_UNKNOWNS = 16, 2000


def refined_spectrum(
    eigenproblem_on: Callable[[Basis], Eigenproblem],
    spectrum_of: Callable[[Eigenproblem, Callable[[Basis], Eigenproblem]], Spectrum],
    line: Basis,
    least: float = 0.0,
    count: int | None = None,
) -> Spectrum:
    """Growth rates up to `least` count as neutral, and modes after the first `count` need not be resolved."""
    # Each grid is first the second of a pair, and then the first of the next.
    eigenproblem_on = functools.lru_cache(maxsize=1)(eigenproblem_on)
    spectrum = spectrum_of(eigenproblem_on(line), eigenproblem_on)
    spectrum.confirm(least, count)
    most = min(MOST_FACTOR * line.points, MOST_UNKNOWNS // len(spectrum.eigenproblem.scales))
    while spectrum.fault(least, count) or not spectrum.is_accurate(least):
        finer = regridded(line, FINER * line.points)
        if finer == line or FINER * finer.points > most:
            break
        line = finer
        spectrum = spectrum_of(eigenproblem_on(line), eigenproblem_on)
        spectrum.compare(FINER * line.points)
    if (fault := spectrum.fault(least, count)) and not spectrum.accept_growth_rates():
        cure = ""
        if not spectrum.fault(least, 1):
            cure = " The leading mode is resolved, so eigenmodes can give it with count=1."
        raise ProblemError(
            f"{fault}, even on {line.points} points. Use more points, or stretch the axis toward a thin layer. If the "
            f"rate rises with the points without end, the equations are ill-posed.{cure}"
        )
    return spectrum
