"""Number a domain's axes and field components, and name their derivatives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.bases.galerkin import GalerkinLine
from fcpde.bases.line import Line
from fcpde.bases.stretching import checked_positions
from fcpde.bases.wall_gaps import Gap
from fcpde.errors import ProblemError
from fcpde.language.axes import Walled
from fcpde.language.domain import Domain, Wall, field_function
from fcpde.language.expressions import components, is_vector
from fcpde.language.jumps import Jump, derivative
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.formula import MEASURED, Leaf
from fcpde.plan.records import LINE, Axis, Orders, Reduction

NO_DERIVATIVE: Orders = (0, 0, 0)


def along(axis: int, order: int = 1) -> Orders:
    return order if axis == 0 else 0, order if axis == 1 else 0, order if axis == 2 else 0


def combined(first: Orders, second: Orders) -> Orders:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


class Jet(NamedTuple):
    """A derivative of one field component, or of its `gap` on a wall, which no sympy expression stands for."""

    field: int
    orders: Orders = NO_DERIVATIVE
    time: int = 0
    gap: Gap | tuple[()] = ()

    def differentiated(self, orders: Orders) -> "Jet":
        return self._replace(orders=combined(self.orders, orders))


def is_jet(expression: sp.Basic) -> bool:
    return isinstance(expression.expr if isinstance(expression, sp.Derivative) else expression, AppliedUndef)


class Space:
    """Passes add fields to it. It begins with those of a `known` one, under the same numbers."""

    def __init__(self, domain: Domain, known: "Space | None" = None) -> None:
        self.domain = domain
        declared = sorted(domain.axes, key=lambda symbol: isinstance(domain.axes[symbol], Walled))
        self.coordinates = (*(symbol for symbol in COORDINATES if symbol not in declared), *declared)
        self.has_corners = sum(isinstance(axis, Walled) for axis in domain.axes.values()) > 1
        if self.has_corners and len(declared) == 2:
            # The ranks share out the first axis, so it must not be the absent one.
            self.coordinates = declared[0], self.coordinates[0], declared[1]
        row, column, line = (
            Axis(str(symbol), domain.axes[symbol].line) if symbol in declared else Axis(str(symbol), Line(1, 1), False)
            for symbol in self.coordinates
        )
        self.axes = row, column, line
        self.directions = tuple(index for index, axis in enumerate(self.axes) if axis.present)
        self.walled = line.line.walled
        self.walled_axes = tuple(index for index, axis in enumerate(self.axes) if axis.line.walled)
        self.fields: list[sp.Expr] = []
        self._numbers: dict[sp.Expr, int] = {}
        self.vectors: dict[str, list[sp.Expr]] = {}
        self.complex_parts: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        # Fields that are constant along some axes.
        self.reductions: dict[int, Reduction] = {}
        if known is not None:
            self.fields, self._numbers, self.vectors = (
                list(known.fields),
                {field: number for number, field in enumerate(known.fields)},
                dict(known.vectors),
            )
            self.complex_parts = dict(known.complex_parts)
        self._take_declared_fields()
        # Collected by the passes: what was differentiated and may jump, and each varying diffusivity under the
        # symbol of its implicit part.
        self.jumps: list[Jump] = []
        self.diffusivities: dict[sp.Dummy, sp.Expr] = {}
        # Each flux that was declared under a derivative across the walls, with that axis, and then multiplied out.
        self.fluxes: list[tuple[sp.Expr, int]] = []

    def _take_declared_fields(self) -> None:
        new = [part for field in self.domain.fields.values() for part in components(field) if part not in self._numbers]
        self.vectors |= {name: list(field) for name, field in self.domain.fields.items() if is_vector(field)}
        for part in new:
            self._register(part, Reduction(self.directions) if part.args == (t,) else None)
        for part in (part for part in new if not part.is_real):
            self.complex_parts[part] = self.auxiliary("re", part), self.auxiliary("im", part)

    def _register(self, field: sp.Expr, reduction: Reduction | None) -> sp.Expr:
        self._numbers[field] = len(self.fields)
        self.fields.append(field)
        if reduction is not None:
            self.reductions[self._numbers[field]] = reduction
        return field

    def add_field(self, name: str, reduction: Reduction | None = None) -> sp.Expr:
        while any(name == field.name for field in self.fields):
            name += "'"
        return self._register(field_function(self.domain, name), reduction)

    def auxiliary(self, prefix: str, field: sp.Expr) -> sp.Expr:
        """A new field named prefix(field). Those of a vector's components make up a vector."""
        for name, parts in list(self.vectors.items()):
            if field in parts:
                new = self.add_field(f"{prefix}({name})_{'xyz'[parts.index(field)]}")
                vector = self.vectors[f"{prefix}({name})"] = list(self.vectors.get(f"{prefix}({name})", parts))
                vector[parts.index(field)] = new
                return new
        if field.args == (t,):
            return self._register(sp.Function(f"{prefix}({field.name})", real=True)(t), Reduction(self.directions))
        return self.add_field(f"{prefix}({field.name})")

    @property
    def is_galerkin(self) -> bool:
        return isinstance(self.axes[LINE].line, GalerkinLine)

    def use_galerkin(self, over_integrates: bool) -> None:
        """On the same points of each walled axis."""

        def converted(axis: Axis) -> Axis:
            if not isinstance(line := axis.line, GalerkinLine):
                positions = checked_positions(np.linspace(0, 1, line.points), line.matching)
                line = GalerkinLine(positions, line.length, line.origin, line.matching)
            return Axis(axis.name, replace(line, over_integrates=over_integrates))

        row, column, line = (converted(axis) if axis.line.walled else axis for axis in self.axes)
        self.axes = row, column, line

    def axis_of(self, wall: Wall) -> int:
        return self.coordinates.index(wall.coordinate)

    @property
    def unwalled_variables(self) -> list[sp.Symbol]:
        """t, and the coordinates that a profile across the walls does not depend on."""
        return [t, *(symbol for axis, symbol in enumerate(self.coordinates) if axis not in self.walled_axes)]

    def refuse_with_corners(self, what: str, advice: str = "") -> None:
        if self.has_corners:
            raise ProblemError(f"{what}, which needs a box with a single walled axis. {advice}".rstrip())

    def is_forcing(self, field: int) -> bool:
        return any(self.fields[field] in components(each) for each in self.domain.random_forcings)

    def is_unsteady(self, expression: sp.Basic) -> bool:
        """Whether it holds t or a field."""
        return bool(expression.has(t))

    def unsteady_diffusivities(self) -> dict[Leaf, sp.Expr]:
        """Each by the leaf that holds its implicit part."""
        numbered = enumerate(self.diffusivities.values())
        return {(MEASURED, index): each for index, each in numbered if self.is_unsteady(each)}

    def is_constant(self, expression: sp.Basic) -> bool:
        """Constant in space and time. Fields are not, as they are functions of t."""
        return not expression.has(t, *COORDINATES)

    def orders(self, node: sp.Derivative) -> Orders:
        row, column, line = map(node.variables.count, self.coordinates)
        return row, column, line

    def jet(self, expression: sp.Expr) -> Jet:
        if isinstance(expression, sp.Derivative):
            return Jet(self._numbers[expression.expr], self.orders(expression), expression.variables.count(t))
        return Jet(self._numbers[expression])

    def jets_in(self, expression: sp.Basic) -> list[Jet]:
        if is_jet(expression):
            return [self.jet(expression)]
        return [jet for argument in expression.args for jet in self.jets_in(argument)]

    def variables(self, orders: Orders, time: int = 0) -> list[sp.Symbol]:
        spatial = [symbol for symbol, order in zip(self.coordinates, orders, strict=True) for _ in range(order)]
        return sorted(spatial, key=str) + [t] * time

    def expression(self, jet: Jet) -> sp.Expr:
        variables = self.variables(jet.orders, jet.time)
        return derivative(self.fields[jet.field], *variables) if variables else self.fields[jet.field]

    def name(self, *fields: int) -> str:
        """The name of one component, or of the vector that several belong to."""
        wanted = {self.fields[field] for field in fields}
        for name, parts in self.vectors.items():
            if len(wanted) > 1 and wanted <= set(parts):
                return name
        names = [str(self.fields[field].name) for field in fields]
        return names[0] if len(names) == 1 else f"({', '.join(names)})"
