"""What a branch was asked to be. The branches that leave it start from the same request."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp

from fcpde.diagnostics.quantities import Quantity
from fcpde.errors import ProblemError
from fcpde.language.arguments import whole_number
from fcpde.language.expressions import ExpressionLike
from fcpde.language.problem import Problem

Quantities = Mapping[str, ExpressionLike | Quantity]


@dataclass(frozen=True)
class Course:
    """`ends` are those of the parameter's range. `method` has the options of a `Simulation` that a file began with."""

    problem: Problem
    parameter: sp.Symbol
    ends: tuple[float, float]
    quantities: Quantities
    stability: bool
    travels: bool
    method: Mapping[str, str]


class Keeping(NamedTuple):
    """The most points of a branch, and its file."""

    points: int
    path: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool


def read_quantities(given: Any) -> Quantities:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ProblemError('`quantities` is a dictionary by name, such as {"energy": fc.Mean(dot(u, u) / 2)}.')
    return dict(given)


def read_keeping(points: Any, path: str | os.PathLike[str] | None, resume: bool, overwrite: bool) -> Keeping:
    if resume and path is None:
        raise ProblemError("resume=True needs the `path` of the branch.")
    return Keeping(whole_number(points, "points", 2), path, resume, overwrite)
