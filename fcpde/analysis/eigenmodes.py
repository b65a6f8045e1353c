"""The modes of a problem about a base state."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, SupportsFloat, TypeAlias

import sympy as sp

from fcpde.language.expressions import Expression
from fcpde.language.problem import Problem
from fcpde.simulation.simulation import Simulation

if TYPE_CHECKING:
    from fcpde.analysis.mode import Modes

About: TypeAlias = Mapping[Expression, Expression | float] | Simulation | None


def eigenmodes(
    problem: Problem, about: About = None, wavenumbers: Mapping[sp.Symbol, SupportsFloat] | None = None
) -> "Modes":
    """Find the modes exp(s t + i k.x) of a problem that is linearised about a base state.

    Modes that a second grid does not confirm are left out, and so are the gauge modes of a vector potential.

    Args:
        problem: A problem with at least one `dt`.
        about: The base state. Either it maps evolved fields to expressions in the parameters and the walled
            coordinate (the last one, in a periodic box), and the fields left out are 0; or it is a Simulation,
            whose mean profiles are taken.
        wavenumbers: The wavenumber along each periodic coordinate, and 0 for those left out.

    Returns:
        A sequence of modes, with the largest real part of s first. Its `rates` is the array of their s.

    Raises:
        ProblemError: If the problem has no `dt` or no derivative at the base state, if the base state or a
            coefficient varies in time or along the walls, if a wavenumber is not along a periodic coordinate,
            or if there are more than 8000 unknowns.

    Warns:
        UserWarning: If the base state is not steady, or a mode that grows or leads is not resolved.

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
    from fcpde.analysis.analysis import Analysis  # scipy is slow to import

    analysis = Analysis(problem, about)
    k = analysis.wavenumbers(wavenumbers)
    analysis.warn_unless_steady({})
    return analysis.modes(k)
