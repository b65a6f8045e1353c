"""The onset of instability."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, SupportsFloat

import sympy as sp

from fcpde import blas
from fcpde.analysis.eigenmodes import About
from fcpde.errors import NotUniformError
from fcpde.language.problem import Problem

if TYPE_CHECKING:
    from fcpde.analysis.neutral import Onset


@blas.on_one_thread_with_scipy
def onset(
    problem: Problem,
    parameter: sp.Symbol,
    wavenumbers: Mapping[sp.Symbol, SupportsFloat | tuple[SupportsFloat, SupportsFloat]] | None = None,
    about: About = None,
) -> "Onset":
    """Find the value of a parameter at which a mode first grows.

    The search has three steps.

    1. It changes the parameter, by factors of up to 16,384 each way, until a mode grows.
    2. It follows that mode to its *critical point*, where its growth rate is 0, and is lower at nearby wavenumbers. It
       adds points until two grids agree there.
    3. It surveys the range of wavenumbers at that value, and the values on the way from a stable start. Its steps
       shorten wherever a growth rate heads for 0 or has a peak, so it finds narrow bands and windows of instability.
       If another mode grows, it follows that one instead.

    So nothing grows between a stable start and the result. From an unstable start, the result is an edge of that
    instability. A window that spans less than a factor of 1.65 is missed if no growth rate's slope hints at it.

    The growth rate must change sign, so waves that stay neutral below a threshold, as they do without dissipation,
    raise a `ProblemError`. The steps are relative, so let the parameter be a difference of temperatures, not a
    temperature with a large offset. `onset.mode.rate` has the frequency, and `onset.neutral_curve(points)` the
    parameter at which the mode is neutral, against the wavenumber, as two arrays.

    At the wavenumber 0, a dynamo's mode can merge with the constant vector potential as it turns neutral. The search
    then raises a `ProblemError`, but `eigenmodes` still gives the growth rate on either side.

    Args:
        problem: A problem with at least one `dt`.
        parameter: One of its parameters. The search starts from its value in the problem, and keeps its sign.
        wavenumbers: The wavenumber along each periodic coordinate, and 0 for those left out. One may be a range of
            positive numbers, as in `{x: (1, 6)}`, in which the one that grows first is found.
        about: The base state, as for `eigenmodes`. Its expressions may depend on the parameter, and a solution of this
            problem is followed as the parameter changes.

    Returns:
        The critical `value`, the `wavenumbers` and the neutral `mode`, with `neutral_curve` and `plot`.

    Raises:
        ProblemError: If no growth rate changes sign, the parameter is 0 or unknown, or `eigenmodes` would raise it.

    Warns:
        UserWarning: If the critical wavenumber is at an end of its range, or as `eigenmodes` does.

    Example:
        Heat that is released in proportion to the temperature outruns diffusion from r = pi**2 + k**2.

        >>> import sympy as sp
        >>> import fcpde as fc
        >>> box = fc.Domain(x=fc.Periodic(1, 4), z=fc.Walled(1, 39))
        >>> T, r = box.scalar("T"), sp.Symbol("r")
        >>> cold = {wall: [fc.Eq(T, 0)] for wall in box.walls(fc.z)}
        >>> problem = fc.Problem(box, [fc.Eq(fc.dt(T), fc.lap(T) + r * T)], cold, {r: 5})
        >>> round(fc.onset(problem, r, {fc.x: 1}).value, 3)
        10.87
    """
    # scipy is slow to import.
    from fcpde.analysis.analysis import Analysis
    from fcpde.analysis.global_analysis import GlobalAnalysis
    from fcpde.analysis.global_search import GlobalSearch
    from fcpde.analysis.neutral import Onset
    from fcpde.analysis.search import Ranges, Search
    from fcpde.steady.solution import Solution

    # A solution is found again at each value of the parameter, which only the search for leading modes does.
    if not isinstance(about, Solution):
        with contextlib.suppress(NotUniformError):
            return Onset(Search(Analysis(problem, about), parameter, problem.parameters, wavenumbers))
    Ranges(parameter, getattr(problem, "parameters", {}), wavenumbers)
    return Onset(GlobalSearch(GlobalAnalysis(problem, about, parameter), parameter, problem.parameters, wavenumbers))
