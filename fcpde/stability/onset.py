"""The onset of instability."""

from typing import TYPE_CHECKING, Any

import sympy as sp

from fcpde.language.problem import Problem

if TYPE_CHECKING:
    from fcpde.stability.neutral import Onset


def onset(problem: Problem, parameter: sp.Symbol, wavenumbers: Any, about: Any = None) -> "Onset":
    """The value of `parameter` at which a mode first grows, searched from its value in the problem.

    One entry of `wavenumbers` may be a range, as in {x: (1, 6)}; the most unstable one in it is found.
    """
    from fcpde.stability.analysis import Analysis  # scipy is slow to import
    from fcpde.stability.neutral import Search

    return Search(Analysis(problem, about), parameter, problem.parameters, wavenumbers).onset()
