"""A state seen as fields: what is asked of it, however the box is discretised."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from fcpde.arrays import add, as_number, is_zero, xp
from fcpde.core.edges import Edges
from fcpde.core.grid import Grid
from fcpde.core.state import ArrayState, State
from fcpde.parallel.layout import Layout
from fcpde.plan.constants import constants_of
from fcpde.plan.formula import TABLE, TIME, Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import input_slopes, round_off_scale
from fcpde.plan.plan import Plan
from fcpde.plan.records import ROW, Form, Right, Solve, Sweep, Term
from fcpde.plan.wavevectors import Parameters
from fcpde.twins import HasTwin, on_host

Measure = Callable[[Formula, dict[Any, Any]], Any]
# Coefficients, and the space of functions that they are in.
Series = tuple[np.ndarray, Any]
# Along the Plan's three axes.
Velocity = Sequence[float] | np.ndarray
# By component.
Spectra = dict[int, np.ndarray]
# Products are formed this many points at a time, which bounds the temporaries.
POINTS_AT_ONCE = 65_536
# The equivalent values of this many products and means are kept.
MOST_EDGES_KEPT = 64


class Fields(HasTwin, ABC):
    """A spectrum is this rank's coefficients of one component. All ranks call each method together.

    The spectra of all components have one shape and type.
    It keeps nothing that depends on the state, so it is never out of date.
    """

    def __init__(self, plan: Plan, state: State, grid: Grid, layout: Layout, parameters: Parameters) -> None:
        self.plan = plan
        self.state = state
        self.grid = grid
        self.layout = layout
        self.parameters = parameters
        self.comm = grid.comm
        # A product's table has this rank's values on the `product_grid`, and a wall condition's the whole wall.
        # Either may be a number, and may change before any `reset` of the back end.
        self.tables: dict[Leaf, Any] = {}
        self._edges = functools.lru_cache(MOST_EDGES_KEPT)(
            lambda _, rules, axes: Edges(layout.lines, rules, axes, plan)
        )

    @functools.cached_property
    def _constants(self) -> list[Formula]:
        return constants_of(self.plan)

    def for_twin(self) -> dict[str, Any]:
        """The host evaluates formulas of the parameters alone. As arrays, they are traced even if they are 0."""
        values: dict[Any, Any] = {formula: evaluate(formula, self.parameters) for formula in self._constants}
        values |= self.parameters
        return {"parameters": {key: np.array(value, dtype=float) for key, value in values.items()}}

    def with_state(self, state: State) -> Self:
        twin = copy.copy(self)
        twin.state = state
        return twin

    def with_arrays(self) -> Self:
        """A copy with the same values, whose writes leave this one as it is."""
        return self.with_spectra(map(self.state.read, range(len(self.plan.components))))

    def with_spectra(self, spectra: Iterable[np.ndarray]) -> Self:
        return self.with_state(ArrayState(spectra))

    @abstractmethod
    def zero_spectrum(self) -> np.ndarray: ...

    @abstractmethod
    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        """From values on the grid to a spectrum for a component."""

    @abstractmethod
    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        """The way back."""

    @abstractmethod
    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        """Write it to the state, without the modes that do not exist."""

    def in_own_order(self, spectrum: np.ndarray, other: Self) -> np.ndarray:
        """A spectrum of the same fields on another back end. For one rank."""
        return spectrum

    def store(self, component: int, spectrum: np.ndarray) -> None:
        """The same for the result of a solve, which may need less care."""
        self.set_spectrum(component, spectrum)

    def store_all(self, components: Iterable[int], spectra: Iterable[np.ndarray]) -> None:
        for component, spectrum in zip(components, spectra, strict=True):
            self.store(component, spectrum)

    @abstractmethod
    def products(self, solves: Sequence[Solve], time: float) -> list[np.ndarray]:
        """For each of some solves of one phase: the dealiased products of its right sides, as [component, ...]."""

    def operator_spectrum(self, solve: Solve, component: int) -> np.ndarray:
        """D of one of a solve's components."""
        return self.form_spectrum(solve.operator_on(component), component)

    def with_linear_terms(
        self, solves: Sequence[Solve], products: Sequence[np.ndarray], with_operator: bool
    ) -> list[np.ndarray]:
        """The right sides, and `with_operator` -D too. The `products` are used up."""
        totals = []
        for solve, total in zip(solves, products, strict=True):
            for position, (component, right) in enumerate(zip(solve.components, solve.rights, strict=True)):
                if right.linear:
                    total = add(total, self.form_spectrum(right.linear, component), position)
                if with_operator and solve.has_operator:
                    total = add(total, -self.operator_spectrum(solve, component), position)
            totals.append(total)
        return totals

    def right_sides(self, solves: Sequence[Solve], time: float, with_operator: bool = False) -> list[np.ndarray]:
        """`with_operator` they are dt v + grad q."""
        return self.with_linear_terms(solves, self.products(solves, time), with_operator)

    @abstractmethod
    def source_spectrum(self, values: np.ndarray, component: int) -> np.ndarray:
        """Of a held mean's source. Its values are at the places of the axes' `mean_rule`, or have length 1."""

    @abstractmethod
    def mean_functional(self, term: Term, factor: np.ndarray) -> Callable[[np.ndarray], Any]:
        """From a spectrum to this rank's part of a term's mean. Its coefficient, `factor`, is like those values."""

    @abstractmethod
    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        """A form of the state, as a spectrum for a component."""

    @abstractmethod
    def series_of(self, values: np.ndarray) -> Series:
        """Of a scalar on the grid."""

    @abstractmethod
    def multiplier_series(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Series:
        """What a solver gave, less the part that varies of `head`, which has values on the `product_grid`."""

    @property
    @abstractmethod
    def product_grid(self) -> Grid:
        """Where the products of the equations are formed."""

    @abstractmethod
    def averaging_grid(self, axes: Collection[int]) -> Grid:
        """The grid whose rules take the means over some axes. Along the others it has the grid points."""

    @abstractmethod
    def scalar_mean(self, component: int) -> np.ndarray:
        """Of a scalar between walls, by the Galerkin method."""

    @abstractmethod
    def add_constant(self, component: int, value: np.ndarray) -> None:
        """To such a scalar."""

    @abstractmethod
    def mean_square(self, spectrum: np.ndarray, component: int) -> float: ...

    @abstractmethod
    def norm_weights(self, component: int) -> np.ndarray:
        """Positive factors on a spectrum, with which its norm is about the root mean square of its values."""

    @abstractmethod
    def periodic_derivative(
        self, spectrum: np.ndarray, component: int, axis: int, factors: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Times `factors`, which may depend on the `periodic_wavenumbers`."""

    @abstractmethod
    def periodic_wavenumbers(self, axis: int) -> np.ndarray:
        """Those of a first derivative, which are 0 for a Nyquist mode, ready to multiply a spectrum."""

    @abstractmethod
    def checksum(self, component: int) -> tuple[float, float]:
        """This rank's part of the squared norm, and of a weighted sum."""

    @abstractmethod
    def _form_values(self, form: Form, extra: Sequence[Series], grid: Any, with_kinks: bool) -> np.ndarray: ...

    def _together(self, forms: Sequence[Form], extra: Sequence[Series], grid: Any) -> Iterable[np.ndarray]:
        """The values of several forms if it pays to find them at once, and otherwise none."""
        return ()

    def transforms(self, values: list[np.ndarray], components: Sequence[int]) -> list[np.ndarray]:
        """Several of `transform`. It may empty `values`, to let each go as soon as it has been used."""
        return [self.transform(values.pop(0), component) for component in components]

    def _moving_axes(self, velocity: Velocity) -> list[int]:
        periodic = [index for index, axis in enumerate(self.plan.axes) if axis.present and not axis.line.walled]
        return [axis for axis in periodic if not is_zero(velocity[axis])]

    def carried(self, spectrum: np.ndarray, component: int, velocity: Velocity) -> np.ndarray:
        """velocity . grad, for a velocity along periodic axes that is not 0."""
        axes = self._moving_axes(velocity)
        first, *others = (self.periodic_derivative(spectrum, component, axis, velocity[axis]) for axis in axes)
        return sum(others, first)

    def shifted(self, spectrum: np.ndarray, component: int, velocity: Velocity, duration: float) -> np.ndarray:
        """That of f(x - velocity * duration), along periodic axes. A Nyquist mode cannot move, and stays."""
        for axis in self._moving_axes(velocity):
            k = self.periodic_wavenumbers(axis)
            phases = k * (duration * velocity[axis])
            sines = xp.sin(phases) / np.where(k == 0, 1, k)
            spectrum = xp.cos(phases) * spectrum - self.periodic_derivative(spectrum, component, axis, sines)
        return spectrum

    def largest(self, values: np.ndarray) -> float:
        return float(self.comm.max(abs(values).max(initial=0)))

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        negated, highest = self.comm.max([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        return -as_number(negated), as_number(highest)

    def not_finite(self) -> list[str]:
        """The names of the fields that are NaN or infinite somewhere on this rank."""
        is_finite = self.state.is_finite()
        return [solve.name for solve in self.plan.solves if not is_finite[list(solve.components)].all()]

    def values(self, component: int) -> np.ndarray:
        return self.restore(self.state.read(component), component)

    def on_grid(
        self,
        sweep: Sweep,
        time: float,
        extra: Sequence[Series] = (),
        measure: Measure = evaluate,
        grid: Grid | None = None,
        with_kinks: bool = False,
    ) -> Iterator[np.ndarray]:
        """Each product, as it stands, on this grid or another. Sources past the components are those in `extra`.

        `with_kinks` takes the slope of a field whose diffusivity jumps from its flux, which is smooth.
        """
        grid = grid or self.grid
        inputs: dict[int, np.ndarray] = {}
        wanted = [product.inputs for product in sweep.products]
        used = sorted(set().union(*wanted))
        if len(used) > 1:
            inputs = dict(zip(used, self._together([sweep.forms[index] for index in used], extra, grid), strict=False))
        for position, product in enumerate(sweep.products):
            later = set[int]().union(*wanted[position + 1 :])
            inputs = {index: values for index, values in inputs.items() if index in later or index in wanted[position]}
            for index in sorted(wanted[position] - set(inputs)):
                inputs[index] = self._form_values(sweep.forms[index], extra, grid, with_kinks)
            if product.operation == "input" and product.value not in later:
                yield inputs.pop(int(product.value))
                continue
            yield self.comm.on_all(functools.partial(self._pointwise, product, inputs, time, measure, grid))

    def all_forms(self) -> Iterator[np.ndarray]:
        """Those of each phase of the Plan, on the `product_grid`."""
        forms = tuple(form for phase in self.plan.phases for form in phase.sweep.forms)
        inputs = tuple(Formula("input", value=index) for index in range(len(forms)))
        return self.on_grid(Sweep(forms, inputs), 0.0, grid=self.product_grid)

    def _sweep_for(self, solves: Sequence[Solve]) -> tuple[list[int], Sweep]:
        """Just the products that some solves of one phase hold, and their indices."""
        sweep = self.plan.phases[self.plan.phase_of(solves[0])].sweep
        used = sorted({term.source for solve in solves for right in solve.rights for term in right.products})
        return used, Sweep(sweep.forms, tuple(sweep.products[index] for index in used))

    def _product_values(self, solves: Sequence[Solve], time: float) -> Iterator[tuple[int, np.ndarray]]:
        """By their index, on the `product_grid`."""
        used, sweep = self._sweep_for(solves)
        return zip(used, self.on_grid(sweep, time, grid=self.product_grid.integrating(range(3))), strict=True)

    def product_slopes(self, solves: Sequence[Solve], time: float) -> Iterator[tuple[int, dict[int, Any]]]:
        """The same for their derivatives by each of their inputs."""
        used, sweep = self._sweep_for(solves)
        grid = self.product_grid.integrating(range(3))
        leaves: dict[Any, Any] = {**self.parameters, **grid.coordinates(), TIME: time}
        for index in sorted(set().union(*(product.inputs for product in sweep.products))):
            leaves["input", index] = self._form_values(sweep.forms[index], (), grid, False)
        for index, product in zip(used, sweep.products, strict=True):
            separated, tables = self._separated(product, grid, time)
            yield index, input_slopes(separated, leaves | tables)

    def _separated(self, product: Formula, grid: Grid, time: float) -> tuple[Formula, dict[Leaf, np.ndarray]]:
        """With a leaf for each given function that has edges, and this rank's values of those and of its tables."""
        if not product.axes.intersection(grid.integrated_axes):
            return product, {}
        edges = self._edges(product, grid.rules, grid.integrated_axes)
        separated = edges.separated(product)
        patches = {}
        if edges.patches_in(separated):
            patches = self._patches(edges, separated, time if TIME in product.leaves else 0.0)
        tables = {leaf: xp.broadcast_to(self.tables[leaf], grid.shape) for leaf in product.leaves if leaf[0] == TABLE}
        return separated, tables | {leaf: grid.own_part(values) for leaf, values in patches.items()}

    @on_host
    def _patches(self, edges: Edges, separated: Formula, time: float) -> dict[Leaf, np.ndarray]:
        return edges.tables(separated, self.parameters, time)

    def _pointwise(
        self, product: Formula, inputs: dict[int, np.ndarray], time: float, measure: Measure, grid: Grid
    ) -> np.ndarray:
        coordinates = grid.coordinates()
        product, tables = self._separated(product, grid, time)

        def in_rows(block: slice) -> Any:
            leaves: dict[Any, Any] = {**self.parameters, **coordinates, TIME: time}
            leaves["coordinate", ROW] = coordinates["coordinate", ROW][block]
            leaves |= {("input", index): values[block] for index, values in inputs.items()}
            leaves |= {leaf: values[block] for leaf, values in tables.items()}
            return measure(product, leaves)

        if self.original is not None:
            return xp.broadcast_to(in_rows(slice(None)), grid.shape)
        result = np.empty(grid.shape)
        rows = max(1, POINTS_AT_ONCE // max(1, result[:1].size))
        for start in range(0, len(result), rows):
            result[start : start + rows] = in_rows(slice(start, start + rows))
        return result

    def round_off_scale(self, right: Right, sweep: Sweep, time: float) -> float:
        """The size that a right side's round-off is relative to, however much its terms cancel."""
        parameters = self.parameters

        def of_form(form: Form, size: Callable[[int], float]) -> float:
            # A derivative multiplies round-off by the largest wavenumber.
            highest = np.array([np.pi / line.spacing for line in self.layout.lines])
            return sum(
                abs(evaluate(term.coefficient, parameters)) * np.prod(highest**term.orders) * size(term.source)
                for term in form
            )

        def of_field(source: int) -> float:
            return self.largest(self.values(source))

        def of_product(index: int) -> float:
            product = sweep.products[index]
            inputs = {("input", i): of_form(sweep.forms[i], of_field) for i in sorted(product.inputs)}
            measure = functools.partial(round_off_scale, scales=inputs)
            return self.largest(next(self.on_grid(Sweep(sweep.forms, (product,)), time, measure=measure)))

        return of_form(right.linear, of_field) + of_form(right.products, of_product)
