"""The exceptions that fcpde raises, and its warnings."""

import inspect
import warnings


class ProblemError(ValueError):
    """A declaration or a request that cannot be carried out. The message says what to change.

    Example:
        >>> fc.Periodic(-1, 8)
        Traceback (most recent call last):
        fcpde.errors.ProblemError: The length in Periodic(length, n) is -1. Give a positive length.
    """


class NotUniformError(ProblemError):
    """A base state or a coefficient varies along the planes, so that its modes are not waves with a profile."""


class GridProblemError(ProblemError):
    """A grid cannot be split over this number of ranks, or does not fit in their memory."""


class ConvergenceError(ProblemError):
    """A solve within a step has failed on every rank. It may succeed in a shorter step."""


class BlowUpError(ArithmeticError):
    """A run whose fields stopped being finite. The message gives the likely cause.

    Example:
        >>> try:
        ...     finished = fc.Simulation(heat).run(until=1)
        ... except fc.BlowUpError as error:
        ...     print(error)
    """


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package this is called."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("fcpde."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def cannot_hold(means: list[str]) -> ProblemError:
    """For the equations of held means whose unknowns have a singular effect on them."""
    if len(means) == 1:
        return ProblemError(f"{means[0]} cannot be imposed: no unknown acts on that mean.")
    return ProblemError(
        f"{' and '.join(means)} cannot be imposed together: the unknowns cannot move those means apart."
    )
