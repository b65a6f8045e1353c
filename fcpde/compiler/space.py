"""Number a domain's axes and field components, and name their derivatives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from fcpde.bases.line import Line
from fcpde.bases.wall_gaps import Gap
from fcpde.compiler.rewriting import Rewriting, jet_nodes
from fcpde.language.axes import Walled
from fcpde.language.domain import Domain, Wall, field_function
from fcpde.language.expressions import components, is_vector
from fcpde.language.jumps import Jump, derivative
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.formula import MEASURED, Leaf
from fcpde.plan.method import SpatialMethod
from fcpde.plan.records import COLUMN, LINE, ROW, Axis, Orders, Reduction

NO_DERIVATIVE: Orders = (0, 0, 0)


def along(axis: int, order: int = 1) -> Orders:
    return order * (axis == ROW), order * (axis == COLUMN), order * (axis == LINE)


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


def is_uniform(field: sp.Expr) -> bool:
    return bool(field.args == (t,))


class Space:
    """Passes add fields and findings to it. It begins with the fields of a `known` one, under the same numbers."""

    def __init__(
        self, domain: Domain, method: SpatialMethod, parameters: Iterable[sp.Symbol] = (), known: "Space | None" = None
    ) -> None:
        self.domain = domain
        self.method = method
        self.parameters = tuple(sorted(parameters, key=sp.default_sort_key))
        self.parameter_leaves = {symbol: ("parameter", index) for index, symbol in enumerate(self.parameters)}
        declared = sorted(domain.axes, key=lambda symbol: isinstance(domain.axes[symbol], Walled))
        self.coordinates = (*(symbol for symbol in COORDINATES if symbol not in declared), *declared)
        if method.shares_out_first_axis and len(declared) == 2:
            self.coordinates = declared[0], self.coordinates[0], declared[1]
        axes = {symbol: Axis(str(symbol), axis.line) for symbol, axis in domain.axes.items()}
        row, column, line = (axes.get(symbol, Axis(str(symbol), Line(1, 1), False)) for symbol in self.coordinates)
        self.axes = row, column, line
        self.directions = tuple(index for index, axis in enumerate(self.axes) if axis.present)
        self.present_coordinates = tuple(self.coordinates[axis] for axis in self.directions)
        self.walled = line.line.walled
        self.walled_axes = tuple(index for index, axis in enumerate(self.axes) if axis.line.walled)
        self.fields: list[sp.Expr] = []
        self._numbers: dict[sp.Expr, int] = {}
        self.vectors: dict[str, list[sp.Expr]] = {}
        self.complex_parts: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        # Fields that are constant along some axes.
        self.reductions: dict[int, Reduction] = {}
        if known is not None:
            self.fields = list(known.fields)
            self._numbers = {field: number for number, field in enumerate(known.fields)}
            self.vectors = dict(known.vectors)
            self.complex_parts = dict(known.complex_parts)
        self._take_declared_fields()
        # Collected by the passes: what was differentiated and may jump, and each varying diffusivity under the
        # symbol of its implicit part.
        self.jumps: list[Jump] = []
        self.diffusivities: dict[sp.Dummy, sp.Expr] = {}
        # Each flux that was declared under a derivative across the walls, with that axis, and then multiplied out.
        self.fluxes: list[tuple[sp.Expr, int]] = []
        self.rewriting = Rewriting()
        # The solenoidal part and the lift of each component with a given divergence, and the lifts' potentials.
        self.lifts: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        self.lift_potentials: list[int] = []
        # The components of each vector v that is known to have div v = 0.
        self.solenoidal: list[tuple[int, ...]] = []

    def _take_declared_fields(self) -> None:
        # A symmetric tensor lists some components twice.
        declared = dict.fromkeys(part for field in self.domain.fields.values() for part in components(field))
        new = [part for part in declared if part not in self._numbers]
        self.vectors |= {name: list(field) for name, field in self.domain.fields.items() if is_vector(field)}
        for part in new:
            self._register(part)
        for part in new:
            if not part.is_real:
                self.complex_parts[part] = self.auxiliary("re", part), self.auxiliary("im", part)

    def _register(self, field: sp.Expr, reduction: Reduction | None = None) -> sp.Expr:
        if is_uniform(field):
            reduction = Reduction(self.directions)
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
        if is_uniform(field):
            return self._register(sp.Function(f"{prefix}({field.name})", real=True)(t))
        return self.add_field(f"{prefix}({field.name})")

    def take_bases_of_method(self, over_integrates: bool) -> None:
        axes = list(self.axes)
        for axis in self.walled_axes:
            axes[axis] = replace(axes[axis], line=self.method.basis(axes[axis].line, over_integrates))
        self.axes = axes[ROW], axes[COLUMN], axes[LINE]

    def leaf_values(self, values: Mapping[sp.Symbol, float]) -> dict[Leaf, float]:
        """The values of the parameters, as formulas read them."""
        return {leaf: values[symbol] for symbol, leaf in self.parameter_leaves.items()}

    def axis_of(self, wall: Wall) -> int:
        return self.coordinates.index(wall.coordinate)

    @property
    def unwalled_variables(self) -> list[sp.Symbol]:
        """t, and the coordinates that a profile across the walls does not depend on."""
        return [t, *(symbol for axis, symbol in enumerate(self.coordinates) if axis not in self.walled_axes)]

    def is_forcing(self, field: int) -> bool:
        return any(self.fields[field] in components(forcing) for forcing in self.domain.random_forcings)

    def unsteady_diffusivities(self) -> dict[Leaf, sp.Expr]:
        """Each by the leaf that holds its implicit part. Fields are functions of t."""
        numbered = enumerate(self.diffusivities.values())
        return {(MEASURED, index): diffusivity for index, diffusivity in numbered if diffusivity.has(t)}

    def is_constant(self, expression: sp.Basic) -> bool:
        """Constant in space and time. Fields are not, as they are functions of t."""
        return not expression.has(t, *COORDINATES)

    def varies_off_line(self, expression: sp.Basic) -> bool:
        """In time, or along another axis than the last."""
        return bool(expression.has(t, *self.coordinates[:LINE]))

    def orders(self, node: sp.Derivative) -> Orders:
        row, column, line = map(node.variables.count, self.coordinates)
        return row, column, line

    def jet(self, expression: sp.Expr) -> Jet:
        if isinstance(expression, sp.Derivative):
            return Jet(self._numbers[expression.expr], self.orders(expression), expression.variables.count(t))
        return Jet(self._numbers[expression])

    def jets_in(self, expression: sp.Basic) -> list[Jet]:
        return [self.jet(node) for node in jet_nodes(expression)]

    def constrained(self, jet: Jet) -> dict[Jet, int]:
        """With div v = 0, the line derivative of a line component is a sum of horizontal ones, which cost no FFT."""
        for *others, last in self.solenoidal:
            if jet.field == last and jet.orders[LINE] and not jet.gap:
                rest = combined(jet.orders, along(LINE, -1))
                horizontal = zip(others, self.directions[:-1], strict=True)
                return {Jet(field, combined(rest, along(axis))): -1 for field, axis in horizontal}
        return {jet: 1}

    def variables(self, orders: Orders, time: int = 0) -> list[sp.Symbol]:
        spatial = [symbol for symbol, order in zip(self.coordinates, orders, strict=True) for _ in range(order)]
        return sorted(spatial, key=str) + [t] * time

    def expression(self, jet: Jet) -> sp.Expr:
        variables = self.variables(jet.orders, jet.time)
        return derivative(self.fields[jet.field], *variables) if variables else self.fields[jet.field]

    def held_derivative(self, expression: sp.Expr, orders: Orders) -> sp.Expr:
        return sp.Derivative(expression, *self.variables(orders)) if any(orders) else expression

    def with_zeros(self, expression: sp.Expr, vanishes: Callable[[Jet], bool]) -> sp.Expr:
        zeros = {self.expression(jet): sp.S.Zero for jet in self.jets_in(expression) if vanishes(jet)}
        return expression.xreplace(zeros)

    def name(self, *fields: int) -> str:
        """The name of one component, or of the vector that several belong to."""
        wanted = {self.fields[field] for field in fields}
        for name, parts in self.vectors.items():
            if len(wanted) > 1 and wanted <= set(parts):
                return name
        names = [str(self.fields[field].name) for field in fields]
        return names[0] if len(names) == 1 else f"({', '.join(names)})"
