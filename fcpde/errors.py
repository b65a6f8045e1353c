"""The exceptions that fcpde raises, and its warnings."""

import inspect
import warnings


class ProblemError(ValueError):
    """A declaration or a request that cannot be carried out. The message says what to change."""


class BlowUpError(ArithmeticError):
    """A run that stopped being finite."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("fcpde."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
