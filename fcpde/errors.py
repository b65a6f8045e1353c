"""The exceptions that fcpde raises."""


class ProblemError(ValueError):
    """A declaration or a request that cannot be carried out. The message says what to change."""


class BlowUpError(ArithmeticError):
    """A run that stopped being finite."""
