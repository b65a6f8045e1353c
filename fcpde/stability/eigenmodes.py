"""The modes of a problem about a base state."""

from typing import TYPE_CHECKING, Any

from fcpde.language.problem import Problem

if TYPE_CHECKING:
    from fcpde.stability.mode import Modes


def eigenmodes(problem: Problem, about: Any = None, wavenumbers: Any = None) -> "Modes":
    """Modes exp(s t + i k.x) of the linearised problem, with the largest real part of s first.

    `about` maps evolved fields to expressions in the walled coordinate, or is a Simulation, whose
    mean profiles are taken. Fields that it leaves out are 0, and so are wavenumbers left out.
    """
    from fcpde.stability.analysis import Analysis  # scipy is slow to import

    analysis = Analysis(problem, about)
    k = analysis.wavenumbers(wavenumbers)
    analysis.warn_unless_steady({})
    return analysis.modes(k, {})
