"""A whole declaration: domain, equations, wall conditions and parameter values."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import sympy as sp

from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number
from fcpde.language.domain import Domain, Wall, with_axes
from fcpde.language.equation import Eq, as_equation
from fcpde.language.expressions import Number, components, quote, shorten
from fcpde.language.latex import problem_latex
from fcpde.language.shorthand import Shorthand
from fcpde.language.symbols import COORDINATES, gamma, t

Equation: TypeAlias = Eq | sp.Equality
WallCondition: TypeAlias = Equation | Shorthand


class Problem:
    """A whole declaration: what `Simulation`, `solve` and `eigenmodes` take.

    A term is any sympy expression in fields, coordinates, t and parameters, `Piecewise` included.

    - Arithmetic, powers and elementary functions of fields run in the fused kernel. Special functions of fields, such
      as `erf(f)`, are called in Python point by point, and are slow.
    - A factor that depends on the walled coordinate alone, or on the periodic ones alone, is tabulated.
    - Powers and products of sums, such as `(T - 1e6)**4` or `(z - 1000)**6`, are evaluated as written, and so keep
      their digits. Do not expand them yourself.
    - The `imex` schemes treat a field's own even derivatives implicitly. That includes hyperdiffusion along periodic
      axes. A diffusivity or viscosity may vary, be a matrix, or depend on the fields. A constant part is always
      implicit, and the rest too while it would shorten the step. Factoring, expanding, moving terms across the
      equals sign or multiplying by a constant does not change that split.
    - A field's own decay at a constant rate, such as a drag, is implicit unless the field feeds another one linearly.
    - Other linear terms are implicit if they are stiff. Unless they are, a solenoidal vector between walls has one
      implicit diffusivity for all components and directions.

    Constants that the wall conditions leave free are chosen so:

    - A multiplier with no value on a wall: its mean is 0.
    - A Poisson equation with Neumann conditions only, or in a periodic box: its mean is 0, and the source must balance
      the flux to 1e-4 of the source's size.
    - The uniform normal component of a solenoidal vector, as with `Vacuum`: it is 0.

    Any screening term or Robin coefficient that is not zero, however small, fixes the constant instead.

    Args:
        domain: The box on which the fields were declared.
        equations: The equations, in any order.
        boundaries: For each wall from `domain.walls`, a list of equations and of shorthands such as `NoSlip`.
        parameters: The value of each sympy symbol in the equations. `Simulation.set` can change them later.

    Raises:
        ProblemError: If an argument is of the wrong kind. The equations themselves are checked when the problem is
            used.

    Example:
        >>> kappa = sp.Symbol("kappa")
        >>> walls = {bottom: [Eq(T, 1)], top: [Eq(fc.dn(T), 0)]}
        >>> problem = fc.Problem(box, [Eq(dt(T), kappa * lap(T))], walls, {kappa: 0.1})
    """

    def __init__(
        self,
        domain: Domain,
        equations: Equation | Iterable[Equation],
        boundaries: Mapping[Wall, WallCondition | Iterable[WallCondition]] | None = None,
        parameters: Mapping[sp.Symbol, Number] | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise ProblemError(f"The first argument of Problem is {shorten(repr(domain))}. Pass the Domain first.")
        self.domain = domain
        self.equations = tuple(
            as_equation(item, f"Equation {index}") for index, item in enumerate(_listed(equations), start=1)
        )
        if not self.equations:
            raise ProblemError("The problem has no equations. Pass equations=[Eq(dt(f), ...), ...].")
        self.boundaries = {
            _own_wall(domain, wall): tuple(_condition(item, wall) for item in _listed(items))
            for wall, items in _mapping(boundaries, "boundaries", "{bottom: [...], top: [...]}").items()
        }
        self.parameters = {
            _parameter(symbol): real_number(value, f"The value of parameter {symbol}")
            for symbol, value in _mapping(parameters, "parameters", "{nu: 0.01}").items()
        }

    def __repr__(self) -> str:
        lines = [f"Problem on {self.domain}", *(f"  {equation}" for equation in self.equations)]
        lines += [f"  on {wall}: {', '.join(map(repr, items))}" for wall, items in self.boundaries.items()]
        values = ", ".join(f"{symbol} = {value:g}" for symbol, value in self.parameters.items())
        if values:
            lines.append(f"  with {values}")
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return problem_latex(self.equations, self.boundaries, self.parameters)


def varied(problem: Problem, axes: Mapping[sp.Symbol, Any], parameters: Mapping[sp.Symbol, float]) -> Problem:
    """With other periods or numbers of points along some axes, and other values of some parameters."""
    domain = with_axes(problem.domain, axes) if axes else problem.domain
    return Problem(domain, problem.equations, problem.boundaries, {**problem.parameters, **parameters})


def without_random_forcings(problem: Problem) -> Problem:
    forcings = {part: 0 for field in problem.domain.random_forcings for part in components(field)}
    if not forcings:
        return problem
    equations = [equation.subs(forcings) for equation in problem.equations]
    return Problem(problem.domain, equations, problem.boundaries, problem.parameters)


def _listed(items: Any) -> list[Any]:
    single = isinstance(items, str | sp.Basic | sp.MatrixBase | Mapping) or not isinstance(items, Iterable)
    return [items] if single else list(items)


def _mapping(value: Any, role: str, example: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ProblemError(f"{role} is a {type(value).__name__}. Write a dictionary, such as {example}.")
    return value or {}


def _own_wall(domain: Domain, wall: Any) -> Wall:
    if not isinstance(wall, Wall) and wall in COORDINATES:
        domain.walls(wall)
    if not isinstance(wall, Wall) or wall not in domain.walls(wall.coordinate):
        raise ProblemError(
            f"boundaries has the key {wall!r}, which is not a wall of this domain. "
            "Get the keys from `bottom, top = box.walls(z)`. A periodic axis takes no conditions."
        )
    return wall


def _condition(item: Any, wall: Wall) -> Eq | Shorthand:
    if isinstance(item, type) and issubclass(item, Shorthand):
        raise ProblemError(f"{item.__name__} on {wall} has no field. Write {item.__name__}(field).")
    return item if isinstance(item, Shorthand) else as_equation(item, f"A condition on {wall}")


def _parameter(symbol: Any) -> sp.Symbol:
    if not isinstance(symbol, sp.Symbol):
        raise ProblemError(
            f"parameters has the key {quote(symbol)!r}, which is not a sympy Symbol. "
            "Write nu = sympy.Symbol('nu') and parameters={nu: 0.01}."
        )
    if symbol in (*COORDINATES, t, gamma):
        raise ProblemError(f"{quote(symbol)} is built in, so it cannot be a parameter. Remove it from parameters.")
    return symbol
