"""A state seen as fields: what is asked of it, however the box is discretised."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from fcpde.fields.edges import Edges
from fcpde.fields.grid import Grid
from fcpde.fields.state import State
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import round_off_scale
from fcpde.plan.plan import Plan
from fcpde.plan.records import ROW, Form, Right, Solve, Sweep
from fcpde.plan.taylor import Taylor
from fcpde.plan.wavevectors import Parameters

Measure = Callable[[Formula, dict[Any, Any]], Any]
# Coefficients, and the space of functions that they are in.
Spectrum = tuple[np.ndarray, Any]
# Products are formed this many points at a time, which bounds the temporaries.
POINTS_AT_ONCE = 65_536
# The equivalent values of this many products and means are kept.
MOST_EDGES_KEPT = 64


class Fields(ABC):
    """A spectrum is this rank's coefficients of one component. All ranks call each method together.

    It keeps nothing that depends on the state, so it is never out of date.
    """

    def __init__(self, plan: Plan, state: State, grid: Grid, layout: Layout, parameters: Parameters) -> None:
        self.plan, self.state, self.grid, self.layout = plan, state, grid, layout
        self.parameters, self.comm = parameters, grid.comm
        # While this is set, the right sides take their products from it.
        self.taylor: Taylor | None = None
        self._edges = functools.lru_cache(MOST_EDGES_KEPT)(
            lambda _, rules, axes: Edges(layout.lines, rules, axes, plan)
        )

    @abstractmethod
    def transform(self, values: np.ndarray, component: int) -> np.ndarray:
        """From values on the grid to a spectrum for a component."""

    @abstractmethod
    def restore(self, spectrum: np.ndarray, component: int) -> np.ndarray:
        """The way back."""

    @abstractmethod
    def set_spectrum(self, component: int, spectrum: np.ndarray) -> None:
        """Write it to the state, without the modes that do not exist."""

    @abstractmethod
    def form_spectrum(self, form: Form, component: int) -> np.ndarray:
        """A form of the state, as a spectrum for a component."""

    @abstractmethod
    def spectrum_of(self, values: np.ndarray) -> Spectrum:
        """Of a scalar on the grid."""

    @abstractmethod
    def multiplier_spectrum(self, solve: Solve, spectrum: np.ndarray, head: np.ndarray | None) -> Spectrum:
        """What a solver gave, less the part that varies of `head`, which has values on the `product_grid`."""

    @property
    @abstractmethod
    def product_grid(self) -> Grid:
        """Where the products of the equations are formed."""

    @abstractmethod
    def averaging_grid(self, axes: Collection[int]) -> Grid:
        """The grid whose rules take the means over some axes. Along the others it has the grid points."""

    @abstractmethod
    def scalar_mean(self, component: int) -> float:
        """Of a scalar between walls, by the Galerkin method."""

    @abstractmethod
    def add_constant(self, component: int, value: float) -> None:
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
        """This rank's share of the squared norm, and of a weighted sum."""

    @abstractmethod
    def _form_values(self, form: Form, extra: Sequence[Spectrum], grid: Any, with_kinks: bool) -> np.ndarray: ...

    def _together(self, forms: Sequence[Form], extra: Sequence[Spectrum], grid: Any) -> np.ndarray | None:
        """The values of several forms, if it pays to find them at once."""
        return None

    def transforms(self, values: list[np.ndarray], components: Sequence[int]) -> list[np.ndarray]:
        """Several of `transform`. It may empty `values`, to let each go as soon as it has been used."""
        return [self.transform(values.pop(0), component) for component in components]

    def carried(self, spectrum: np.ndarray, component: int, velocity: np.ndarray) -> np.ndarray:
        """velocity . grad, for a velocity along periodic axes that is not 0."""
        axes = np.flatnonzero(velocity).tolist()
        first, *others = (self.periodic_derivative(spectrum, component, axis, velocity[axis]) for axis in axes)
        return sum(others, first)

    def shifted(self, spectrum: np.ndarray, component: int, distances: np.ndarray) -> np.ndarray:
        """That of f(x - distances), for distances along periodic axes. A Nyquist mode cannot move, and stays."""
        for axis in np.flatnonzero(distances).tolist():
            k = self.periodic_wavenumbers(axis)
            phases = k * distances[axis]
            sines = np.sin(phases) / np.where(k == 0, 1, k)
            spectrum = np.cos(phases) * spectrum - self.periodic_derivative(spectrum, component, axis, sines)
        return spectrum

    def largest(self, values: np.ndarray) -> float:
        return float(self.comm.max(abs(values).max(initial=0)))

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        negated, highest = self.comm.max([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        return -float(negated), float(highest)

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
        extra: Sequence[Spectrum] = (),
        measure: Measure = evaluate,
        grid: Grid | None = None,
        with_kinks: bool = False,
    ) -> Iterator[np.ndarray]:
        """Each product, as it stands, on this grid or another. Sources past the components are those in `extra`.

        `with_kinks` takes the slope of a field whose diffusivity jumps from its flux, which is smooth.
        """
        grid = grid or self.grid
        inputs: dict[int, np.ndarray] = {}
        wanted = [_inputs_of(product) for product in sweep.products]
        if len(used := sorted(set().union(*wanted))) > 1:
            together = self._together([sweep.forms[index] for index in used], extra, grid)
            inputs = {} if together is None else dict(zip(used, together, strict=True))
        for position, product in enumerate(sweep.products):
            later = set[int]().union(*wanted[position + 1 :])
            inputs = {index: values for index, values in inputs.items() if index in later or index in wanted[position]}
            for index in sorted(wanted[position] - set(inputs)):
                inputs[index] = self._form_values(sweep.forms[index], extra, grid, with_kinks)
            if product.operation == "input" and product.value not in later:
                yield inputs.pop(int(product.value))
                continue
            yield self.comm.on_all(functools.partial(self._pointwise, product, inputs, time, measure, grid))

    def _products(self, sweep: Sweep, used: Sequence[int], time: float) -> Iterator[np.ndarray]:
        """Some of a sweep's products, on the `product_grid`."""
        products = tuple(sweep.products[index] for index in used)
        grid = self.product_grid.integrating(range(3))
        taylor = self.taylor
        if taylor is None:
            return self.on_grid(Sweep(sweep.forms, products), time, grid=grid)
        leaves: dict[Any, Any] = {**self.parameters, **grid.coordinates(), TIME: time}
        for index in sorted(set().union(*map(_inputs_of, products))):
            leaves["input", index] = self._form_values(sweep.forms[index], (), grid, False)
        separated = (self._separated(product, grid, time) for product in products)
        return (np.broadcast_to(taylor.value(formula, leaves | tables), grid.shape) for formula, tables in separated)

    def _separated(self, product: Formula, grid: Grid, time: float) -> tuple[Formula, dict[Leaf, np.ndarray]]:
        """With a leaf for each given function that has edges, and this rank's values of those."""
        if not product.axes.intersection(grid.integrated_axes):
            return product, {}
        edges = self._edges(product, grid.rules, grid.integrated_axes)
        separated = edges.separated(product)
        tables = edges.tables(separated, self.parameters, time)
        return separated, {leaf: grid.own_part(values) for leaf, values in tables.items()}

    def _pointwise(
        self, product: Formula, inputs: dict[int, np.ndarray], time: float, measure: Measure, grid: Grid
    ) -> np.ndarray:
        result, coordinates = np.empty(grid.shape), grid.coordinates()
        product, tables = self._separated(product, grid, time)
        rows = max(1, POINTS_AT_ONCE // max(1, result[:1].size))
        for start in range(0, len(result), rows):
            block = slice(start, start + rows)
            leaves: dict[Any, Any] = {**self.parameters, **coordinates, TIME: time}
            leaves["coordinate", ROW] = coordinates["coordinate", ROW][block]
            leaves |= {("input", index): values[block] for index, values in inputs.items()}
            leaves |= {leaf: values[block] for leaf, values in tables.items()}
            result[block] = measure(product, leaves)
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
            inputs = {("input", i): of_form(sweep.forms[i], of_field) for i in sorted(_inputs_of(product))}
            measure = functools.partial(round_off_scale, scales=inputs)
            return self.largest(next(self.on_grid(Sweep(sweep.forms, (product,)), time, measure=measure)))

        return of_form(right.linear, of_field) + of_form(right.products, of_product)


def _inputs_of(formula: Formula) -> set[int]:
    return {index for kind, index in formula.leaves if kind == "input"}
