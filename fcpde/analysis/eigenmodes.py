"""The modes of a problem about a base state."""

from collections.abc import Mapping
from typing import SupportsFloat, TypeAlias

import sympy as sp

from fcpde import blas
from fcpde.analysis.eigensolver import Setting
from fcpde.analysis.mode import Mode, Modes
from fcpde.language.arguments import whole_number
from fcpde.language.expressions import Expression
from fcpde.language.problem import Problem
from fcpde.simulation.state_view import StateView

About: TypeAlias = Mapping[Expression, Expression | float] | StateView | None


@blas.on_one_thread_with_scipy
def eigenmodes(
    problem: Problem,
    about: About = None,
    wavenumbers: Mapping[sp.Symbol, SupportsFloat] | None = None,
    *,
    count: int | None = None,
) -> Modes:
    """Find the modes exp(s t + i k.x) of a problem that is linearised about a base state.

    If the state is a profile along one axis, all the modes are found that a second grid confirms. If it varies along
    other axes too, or several are walled, the leading ones are found. A multiple rate is listed once for each of its
    modes. The gauge modes of a vector potential are left out.

    Points are added until two grids agree on the leading mode and on all that grow, so the declared grid is only the
    first to be tried. They must agree to 0.1% of the gap to the next rates for a profile, and otherwise to 1% of the
    growth rate plus the slowest rate of diffusion. The last modes in the list are less accurate. A feature of a
    coefficient that falls between the points of both grids is not seen.

    Args:
        problem: A problem with at least one `dt`.
        about: The base state: a solution from `solve` or `follow`; or a dictionary of evolved fields and expressions
            in the coordinates and parameters, where the fields left out are 0; or a Simulation, whose mean profiles are
            taken unless several axes are walled.
        wavenumbers: The wavenumber along each periodic coordinate that the state does not depend on, and 0 for those
            left out.
        count: The most modes to return. By default all those of a profile, and otherwise 6.

    Returns:
        A sequence of modes, with the largest real part of s first, and among equals the lowest frequency. Its `rates`
        is the array of their s.

    Raises:
        ProblemError: If the problem has no `dt` or no derivative at the base state, if the base state or a
            coefficient varies in time or along an axis that is given a wavenumber, if a profile has more than 8000
            unknowns, if refinement, to about ten times the points, does not resolve a mode that grows or leads, or if
            the search for the leading modes does not converge.

    Warns:
        UserWarning: If the base state is not steady, if the leading modes belong to a continuous spectrum, or if a
            growth rate is 0 to within the error of the finest grid.

    Example:
        Heat between cold walls decays at the rates (n pi)**2.

        >>> import fcpde as fc
        >>> box = fc.Domain(z=fc.Walled(1, 39))
        >>> T = box.scalar("T")
        >>> cold = {wall: [fc.Eq(T, 0)] for wall in box.walls(fc.z)}
        >>> modes = fc.eigenmodes(fc.Problem(box, [fc.Eq(fc.dt(T), fc.lap(T))], cold))
        >>> modes.rates[:2].real.round(2).tolist()
        [-9.87, -39.48]
    """
    # scipy is slow to import.
    from fcpde.analysis.request import choose_eigensolver, read_wavenumbers, warn_unless_steady

    setting = Setting(read_wavenumbers(problem, wavenumbers))
    if count is not None:
        count = whole_number(count, "count", 1)
    solver = choose_eigensolver(problem, about)
    warn_unless_steady(solver, setting)
    confirmed = solver.confirmed(setting, 0.0, count)
    if confirmed.caveat:
        solver.comm.warn(confirmed.caveat)
    return Modes(map(Mode, confirmed.modes), count)
