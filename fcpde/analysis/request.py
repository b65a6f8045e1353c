"""Check what a user asks for, and choose the eigensolver that can answer."""

import contextlib
from collections.abc import Mapping
from typing import Any

import sympy as sp

from fcpde.analysis.dense.solver import DenseSolver
from fcpde.analysis.eigensolver import Eigensolver, Setting
from fcpde.analysis.krylov.solver import KrylovSolver
from fcpde.errors import NotUniformError, ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.domain import axis_of
from fcpde.language.problem import Problem, without_random_forcings
from fcpde.steady.solution import Solution


def read_wavenumbers(problem: Problem, given: Any) -> dict[str, float]:
    """By the names of their axes."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"A stability analysis needs a Problem, but got a {type(problem).__name__}.")
    if given is not None and not isinstance(given, Mapping):
        raise ProblemError(f"wavenumbers is {given!r}. Write a dictionary, such as {{x: 2.0}}.")
    wavenumbers = {}
    for axis, value in (given or {}).items():
        if axis_of(problem.domain, axis).line.walled:
            raise ProblemError(f"Axis {axis} is walled, so it has no wavenumber. Give those of the periodic axes.")
        wavenumbers[axis.name] = real_number(value, f"The wavenumber along {axis}")
    return wavenumbers


def choose_eigensolver(problem: Problem, about: Any, parameter: sp.Symbol | None = None) -> Eigensolver:
    """The dense one wherever it can be used."""
    problem = without_random_forcings(problem)
    # Only the Krylov solver finds a solution again at each value of the parameter.
    if parameter is None or not isinstance(about, Solution):
        with contextlib.suppress(NotUniformError):
            return DenseSolver(problem, about, parameter)
    return KrylovSolver(problem, about, parameter)


def profile_solver(problem: Problem, about: Any, purpose: str) -> DenseSolver:
    """For a `purpose` that only the dense one serves."""
    try:
        return DenseSolver(without_random_forcings(problem), about, None)
    except NotUniformError as reason:
        raise ProblemError(f"{purpose} needs a base state that is a profile along one axis. {reason}") from None


def warn_unless_steady(solver: Eigensolver, setting: Setting) -> None:
    for complaint in solver.unsteadiness(setting):
        solver.comm.warn(f"The base state is not steady: {complaint}. fcpde.solve finds a steady one.")
