"""`follow`: trace a branch, record it, and keep it safe."""

import os
from collections.abc import Mapping
from typing import SupportsFloat

import sympy as sp

from fcpde import blas
from fcpde.diagnostics.quantities import Quantity
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.expressions import ExpressionLike
from fcpde.language.problem import Problem
from fcpde.steady.branch import Branch
from fcpde.steady.course import Course, read_keeping, read_quantities
from fcpde.steady.solution import Guess


@blas.on_one_thread_with_scipy
def follow(
    problem: Problem,
    parameter: sp.Symbol,
    between: tuple[SupportsFloat, SupportsFloat],
    guess: Guess = None,
    *,
    quantities: Mapping[str, ExpressionLike | Quantity] | None = None,
    stability: bool = False,
    downward: bool = False,
    travels: bool = False,
    points: int = 500,
    path: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Branch:
    """Follow a branch of steady states as a parameter changes, round any folds, until it leaves a range.

    Ctrl-C ends the search with a warning, and returns the points that were found.

    Every point has the conserved totals of the first. It keeps to one branch, on which the tip of a pitchfork counts as
    a fold; `Branch.switch` takes another. Stability leaves out shifts of the state, and the neutral modes of conserved
    totals. To find each narrow window of it, a step ends where the trend of a leading rate reaches 0, and where a term
    is strongest or weakest.

    Args:
        problem: As for `solve`. The branch starts at the value that the parameter has in it.
        parameter: One of the problem's parameters.
        between: The lowest and the highest value of the parameter.
        guess: As for `solve`, for the first point.
        quantities: What to record at each point, by name, such as `{"Nu": fc.Mean(...)}`. By default the root
            mean square of each field that is solved for.
        stability: Whether to find the leading mode at each point, and the bifurcations where it is neutral.
        downward: Whether to start toward smaller values of the parameter, and not toward larger ones.
        travels: As for `solve`.
        points: The most points that the branch may have.
        path: An HDF5 file that is kept up to date with the branch.
        resume: Whether to carry on from the branch in that file.
        overwrite: Whether to replace an existing branch there.

    Returns:
        A `Branch`: a sequence of solutions, with their `values` of the parameter, the `folds`, and `plot`.

    Raises:
        ProblemError: If an argument is not valid, or the branch cannot be found or followed, or does not fit in memory.
            The error's `branch` then has the points that were found, if there are any.

    Warns:
        UserWarning: If the branch ends before it leaves the range, or as `solve` does.

    Example:
        >>> r = sp.Symbol("r")
        >>> bratu = fc.Problem(box, [Eq(lap(T), -r * sp.exp(T))], heat.boundaries, {r: 3})
        >>> round(fc.follow(bratu, r, between=(3, 4)).folds[0], 7)
        3.5138307
    """
    # scipy is slow to import.
    from fcpde.steady.branch_file import method_of
    from fcpde.steady.tracing import Tracing

    if not isinstance(problem, Problem):
        raise ProblemError(f"follow needs a Problem, but got a {type(problem).__name__}.")
    if not isinstance(parameter, sp.Symbol) or parameter not in problem.parameters:
        raise ProblemError(f"{parameter!r} is not a parameter of the problem. It has: {list(problem.parameters)}.")
    given = between if isinstance(between, tuple | list) else [between]
    ends = [real_number(end, "An end of `between`") for end in given]
    if len(ends) != 2 or not ends[0] <= problem.parameters[parameter] <= ends[1] or ends[0] == ends[1]:
        raise ProblemError(
            f"`between` is {between!r}. Give (lowest, highest), around the value {problem.parameters[parameter]:g} "
            f"that {parameter} has in the problem."
        )
    recorded = read_quantities({} if quantities is None else quantities)
    keeping = read_keeping(points, path, resume, overwrite)
    method = method_of(path, problem) if resume else {}
    course = Course(problem, parameter, (ends[0], ends[1]), recorded, stability, travels, method)
    return Tracing(course).from_guess(guess, downward, keeping)
