"""The box, its walls, and the fields declared on it."""

import copy
import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from fcpde.bases.line import OUTWARD
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number, wavenumber_band, whole_number
from fcpde.language.axes import DeclaredAxis, Periodic, Walled
from fcpde.language.expressions import (
    Expression,
    Number,
    as_expression,
    component_labels,
    components,
    is_matrix,
    kind_of,
)
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.records import wall_name

LONGEST_NAME = 200


@dataclasses.dataclass(frozen=True)
class Wall:
    """The plane `coordinate` = `position`. Side 0 is the lower wall. The box has `walled_count` walled axes."""

    coordinate: sp.Symbol
    side: int
    position: Number
    walled_count: int = dataclasses.field(default=1, compare=False)

    @property
    def axis(self) -> int:
        return COORDINATES.index(self.coordinate)

    @property
    def outward(self) -> int:
        return OUTWARD[self.side]

    def tangential(self, vector: sp.ImmutableMatrix) -> list[sp.Expr]:
        return [part for axis, part in enumerate(vector) if axis != self.axis]

    @property
    def name(self) -> str:
        return wall_name(str(self.coordinate), self.side, self.walled_count)

    def __repr__(self) -> str:
        return f"the {self.name} wall ({self.coordinate} = {self.position})"


@dataclasses.dataclass(frozen=True)
class RandomForcing:
    """`power` may hold parameters. `band` is the lowest and the highest wavenumber."""

    power: sp.Expr
    band: tuple[float, float]
    seed: int


class Domain:
    """A box with one to three axes, each periodic or walled. Fields are constant along an axis that is left out.

    Args:
        x: A `Periodic` or `Walled` axis, or None.
        y: The same for y.
        z: The same for z.

    Raises:
        ProblemError: If there is no axis.

    Example:
        >>> fc.Domain(x=fc.Periodic(1, 8), y=fc.Periodic(2, 16))
        Domain(x=Periodic(1, 8), y=Periodic(2, 16))
    """

    def __init__(
        self, x: Periodic | Walled | None = None, y: Periodic | Walled | None = None, z: Periodic | Walled | None = None
    ) -> None:
        self._axes = {symbol: axis for symbol, axis in zip(COORDINATES, (x, y, z), strict=True) if axis is not None}
        self._fields: dict[str, Expression] = {}
        self._random_forcings: dict[Expression, RandomForcing] = {}
        if not self._axes:
            raise ProblemError("A Domain needs an axis, as in Domain(z=Walled(1, 103)).")
        for symbol, axis in self._axes.items():
            if not isinstance(axis, DeclaredAxis):
                raise ProblemError(f"Axis {symbol} is {axis!r}. Write Periodic(length, n) or Walled(length, n).")

    @property
    def axes(self) -> Mapping[sp.Symbol, Periodic | Walled]:
        """The axes, by their coordinates."""
        return MappingProxyType(self._axes)

    @property
    def fields(self) -> Mapping[str, Expression]:
        """The fields that have been declared, by their names."""
        return MappingProxyType(self._fields)

    @property
    def random_forcings(self) -> Mapping[Expression, RandomForcing]:
        """For the compiler: the fields that are random forcings."""
        return MappingProxyType(self._random_forcings)

    def grid(self, coordinate: sp.Symbol) -> np.ndarray:
        """The grid points along one axis.

        Args:
            coordinate: One of x, y and z.

        Returns:
            A 1-D array, in increasing order.

        Raises:
            ProblemError: If the domain lacks that axis.

        Example:
            >>> box.grid(z).shape
            (39,)
        """
        return axis_of(self, coordinate).line.coordinates()

    def walls(self, coordinate: sp.Symbol) -> tuple[Wall, Wall]:
        """The two walls of an axis, which are the keys of `boundaries` in `Problem`.

        Args:
            coordinate: One of x, y and z.

        Returns:
            The wall at the lower end, and the one at the upper end.

        Raises:
            ProblemError: If the axis is periodic, or the domain lacks it.

        Example:
            >>> box.walls(z)
            (the bottom wall (z = 0), the top wall (z = 1))
        """
        axis = axis_of(self, coordinate)
        if not isinstance(axis, Walled):
            raise ProblemError(
                f"Axis {coordinate} is periodic, so it has no walls and takes no conditions. "
                f"For walls write {coordinate}=Walled(length, n)."
            )
        count = sum(isinstance(other, Walled) for other in self._axes.values())
        return Wall(coordinate, 0, axis.origin, count), Wall(coordinate, 1, axis.origin + axis.length, count)

    def scalar(self, name: str, complex: bool = False) -> sp.Expr:
        """Declare a scalar field.

        Powers, `exp`, `log`, `sign`, and the plain trigonometric and hyperbolic functions take a complex field. An
        output file holds its two parts as `NAME.re` and `NAME.im`, and a `Spectrum` adds the power of both.

        Args:
            name: Any printable text of up to 200 characters. Asking again for a name returns the same field.
            complex: Whether its values are complex.

        Returns:
            A sympy function of the coordinates and t.

        Raises:
            ProblemError: If the name is not valid, or clashes with a vector's.

        Example:
            >>> box.scalar("p")
            p(x, z, t)
        """
        return self._declare(name, field_function(self, _checked(name), complex))

    def vector(self, name: str, complex: bool = False) -> sp.ImmutableMatrix:
        """Declare a vector field. It has three components on any domain.

        Args:
            name: Any printable text of up to 200 characters. Asking again for a name returns the same field.
            complex: Whether its values are complex.

        Returns:
            A 3x1 sympy matrix of the functions name_x, name_y and name_z.

        Raises:
            ProblemError: If the name is not valid, or clashes with a scalar's.

        Example:
            >>> box.vector("b")[2]
            b_z(x, z, t)
        """
        parts = [field_function(self, f"{_checked(name)}_{axis}", complex) for axis in "xyz"]
        return self._declare(name, sp.ImmutableMatrix(parts))

    def tensor(self, name: str, symmetric: bool = False, complex: bool = False) -> sp.ImmutableMatrix:
        """Declare a tensor field. It is 3x3 on any domain.

        sympy's matrix algebra applies: `S * u`, `S * grad(u)`, `S.T`, `S.trace()`, `sympy.eye(3)`.

        Args:
            name: As for `scalar`.
            symmetric: Whether S[j, i] is S[i, j]. Its equations, conditions and values must then be symmetric.
            complex: Whether its values are complex.

        Returns:
            A 3x3 sympy matrix of the functions name_xx, name_xy, ..., name_zz.

        Raises:
            ProblemError: If the name is not valid, or clashes with another field's.

        Example:
            >>> box.tensor("S", symmetric=True)[2, 0]
            S_xz(x, z, t)
        """
        labels = component_labels(2)
        if symmetric:
            labels = ["".join(sorted(label)) for label in labels]
        parts = [field_function(self, f"{_checked(name)}_{label}", complex) for label in labels]
        return self._declare(name, sp.ImmutableMatrix(3, 3, parts))

    def uniform(self, name: str) -> sp.Expr:
        """Declare an unknown that depends on time alone, such as the pressure gradient that keeps a flux constant.

        It needs one equation, in which all other fields are inside means over the box: `Eq(dt(G), ...)`, or a mean that
        G holds to a value.

        A mean that is held keeps its value to round-off in every stage. It must be linear in evolved fields, and its
        value may vary in time. Its unknown is a source, or a force along the walls, times any function of the walled
        coordinate. Initial values that have another mean get the impulse that corrects it. A held mean cannot be joined
        with a wall condition that is nonlinear, has a varying coefficient, or ties fields together.

        Args:
            name: As for `scalar`.

        Returns:
            A sympy function of t. `Simulation.mean` reads its value.

        Raises:
            ProblemError: If the name is not valid, or clashes with another field's.

        Example:
            >>> box.uniform("G")
            G(t)
        """
        return self._declare(name, sp.Function(_checked(name), real=True)(t))

    def random_forcing(
        self, name: str, power: Number, band: tuple[Number, Number], seed: int = 0, vector: bool = False
    ) -> Expression:
        """Declare a random field that is white in time, to be added to an equation. A vector is solenoidal.

        In space it is `Noise` in the band of wavenumbers. So a vector is solenoidal, has three components on any
        domain, and vanishes on walls. It is constant during a step, with a size in proportion to 1 / sqrt(dt). A factor
        that holds fields therefore has Stratonovich's meaning.

        The values depend on the seed and on the step's number alone. So a run is the same on any number of ranks, and
        resumes exactly. Another tolerance or `dt` gives another realisation. Modes ignore the forcing.

        Args:
            name: As for `scalar`.
            power: The mean rate at which it raises half the mean square of the field that it is added to. It may hold
                parameters.
            band: The lowest and the highest wavenumber.
            seed: The same seed and steps give the same forcing, on any number of ranks.
            vector: Whether it is a vector.

        Returns:
            A field that needs no equation.

        Raises:
            ProblemError: If the name is not valid, the power is negative, or the band is not two ordered wavenumbers.

        Example:
            >>> box.random_forcing("F", power=0.1, band=(2, 5))
            F(x, z, t)
        """
        rate = as_expression(power, "The power of a random forcing")
        if is_matrix(rate) or rate.has(t, *COORDINATES) or (rate.is_number and real_number(rate, "The power") < 0):
            raise ProblemError(f"The power of a random forcing is {power}. Give a constant that is not negative.")
        ends = wavenumber_band(band, "a random forcing")
        forcing = RandomForcing(rate, ends, whole_number(seed, "The seed of a random forcing", 0))
        field = self.vector(name) if vector else self.scalar(name)
        self._random_forcings[field] = forcing
        return field

    def _declare(self, name: str, field: Expression) -> Expression:
        names = {part.name for part in components(field)}
        for taken, other in self._fields.items():
            if other != field and (taken == name or any(part.name in names for part in components(other))):
                kind = _kind_of(other)
                raise ProblemError(f"The name {name!r} clashes with the {kind} field {taken!r}. Choose another.")
        self._fields[name] = field
        return field

    def __repr__(self) -> str:
        return f"Domain({', '.join(f'{symbol}={axis!r}' for symbol, axis in self._axes.items())})"


def axis_of(domain: Domain, coordinate: Any) -> DeclaredAxis:
    if not isinstance(coordinate, sp.Symbol) or coordinate not in domain.axes:
        raise ProblemError(
            f"{coordinate!r} is not a coordinate of this domain. Use one of "
            f"{', '.join(map(str, domain.axes))}, imported from fcpde: a Symbol of your own is a different one."
        )
    return domain.axes[coordinate]


def with_axes(domain: Domain, axes: Mapping[sp.Symbol, Periodic | Walled]) -> Domain:
    """The same fields, on a box with other periods, or other numbers of points."""
    other = copy.copy(domain)
    vars(other).update(_axes={**domain.axes, **axes})
    return other


def field_function(domain: Domain, name: str, is_complex: bool = False) -> sp.Expr:
    assumption = "complex" if is_complex else "real"
    return sp.Function(name, **{assumption: True})(*domain.axes, t)


def all_walls(domain: Domain) -> tuple[Wall, ...]:
    walled = [symbol for symbol, axis in domain.axes.items() if isinstance(axis, Walled)]
    return tuple(wall for symbol in walled for wall in domain.walls(symbol))


def _kind_of(field: Expression) -> str:
    part = components(field)[0]
    if part.args == (t,):
        return "uniform"
    kind = kind_of(field)
    if kind == "tensor" and field == field.T:
        kind = "symmetric tensor"
    return kind if part.is_real else f"complex {kind}"


def _checked(name: Any) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        raise ProblemError(f"A field's name is 1 to {LONGEST_NAME} printable characters, not {str(name)[:60]!r}.")
    return name
