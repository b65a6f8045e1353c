"""Conditions that no one solve can meet, as a border of few unknowns on the solves' linear system.

Each unknown is the amplitude of a load: a source, or data on a wall. The solves are linear, so the fields change by
the amplitudes times the solves' responses to the loads. The amplitudes follow from a small system of their own.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fcpde.arrays import add, inverse_or_nan, xp
from fcpde.core.edges import Edges
from fcpde.core.fields import Fields, Spectra
from fcpde.core.solver import Solver
from fcpde.core.wall_data import WallData, check_finite, stage_weights
from fcpde.errors import cannot_hold
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.records import Deferred, Term
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin, on_host

# The most that a relative change of a small system's entries may be amplified.
WORST_CONDITION = 1e12
# The fields that right sides, by component, and wall data, by the number of a solve, make by themselves. A border may
# keep it among its tables, and call it in a stage.
Respond = Callable[[Spectra, Mapping[int, Any]], Spectra]


class Expansion(NamedTuple):
    """A deferred condition on its whole wall: its traces, its residual less its data, and the slope by each trace."""

    traces: np.ndarray
    misfit: np.ndarray
    slopes: np.ndarray


class Border(HasTwin, ABC):
    """`data` gives the right sides of its conditions."""

    data: WallData

    @abstractmethod
    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    @abstractmethod
    def find_responses(self, respond: Respond) -> None:
        """Make the tables on the host."""

    @abstractmethod
    def impose(self, fields: Fields, data: Any, time: float, components: Iterable[int]) -> None:
        """Change some components of what the solves have just found, so that `fields` meet the conditions."""

    def impose_at_start(self, fields: Fields, data: Any, time: float, components: Iterable[int]) -> None:
        """The same for values that no solve has made."""
        self.impose(fields, data, time, components)

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        """Of its deferred conditions at the time 0, by their numbers in the Plan."""
        return {}

    @on_host
    def data_at(self, time: float) -> Any:
        return self.data.at(time)


def superposed(amplitudes: np.ndarray, responses: Sequence[Spectra], components: Iterable[int]) -> Spectra:
    """Each amplitude is a factor on the spectra of one response."""
    pairs = list(zip(amplitudes, responses, strict=True))
    return {c: functools.reduce(add, (factor * response[c] for factor, response in pairs)) for c in components}


def add_to(fields: Fields, changes: Spectra) -> None:
    for component, change in changes.items():
        fields.store(component, fields.state.read(component) + change)


@dataclass(eq=False)
class HeldValues:
    """The `WallData` of held means: the values that they are to have."""

    fields: Fields

    def __post_init__(self) -> None:
        self._held = self.fields.plan.mean_constraints
        self.varies = any(TIME in held.value.leaves for held in self._held)
        components = {term.source for held in self._held for term in held.terms}
        solves = [solve for solve in self.fields.plan.solves if components.intersection(solve.components)]
        self._diffuses = any(solve.has_operator for solve in solves)

    def zero(self) -> np.ndarray:
        return np.zeros(len(self._held))

    def at(self, time: float) -> np.ndarray:
        values = np.array([evaluate(held.value, {**self.fields.parameters, TIME: time}) for held in self._held], float)
        for held, value in zip(self._held, values, strict=True):
            check_finite(value, held.text, time)
        return values

    def at_stages(self, scheme: Scheme, time: float, step: float) -> np.ndarray:
        nodes, weights, _ = stage_weights(scheme, self.varies, self._diffuses)
        return weights @ [self.at(time + step * node) for node in nodes]


class HeldMeans(Border):
    """Means that are held to their values, by the uniform sources that enforce them."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._held = fields.plan.mean_constraints
        self._edges = Edges(fields.layout.lines, [line.mean_rule for line in fields.layout.lines])
        self.data = HeldValues(fields)
        self.reset()

    def reset(self) -> None:
        self._functionals = [
            [(term.source, self._fields.mean_functional(term, self._factor(term))) for term in held.terms]
            for held in self._held
        ]

    def _factor(self, term: Term) -> np.ndarray:
        return self._edges.coefficient(term.coefficient, self._fields.parameters)

    def _means(self, read: Callable[[int], np.ndarray]) -> np.ndarray:
        own = [sum(mean_of(read(component)) for component, mean_of in terms) for terms in self._functionals]
        return self._fields.comm.sum(own)

    def _size(self, terms: Sequence[Term], spectra: Spectra) -> float:
        """About what the mean of some terms would be if nothing in it cancelled."""
        lengths = np.array([line.length for line in self._fields.layout.lines])
        size = 0.0
        for term in terms:
            field_size = np.sqrt(self._fields.mean_square(spectra[term.source], term.source))
            size += abs(self._factor(term)).max() * field_size / np.prod(lengths**term.orders)
        return size

    def _source(self, term: Term) -> np.ndarray:
        values = self._edges.source(term.coefficient, self._fields.parameters, 0.0)
        return self._fields.source_spectrum(values, term.source)

    def find_responses(self, respond: Respond) -> None:
        self._responses = [respond({term.source: self._source(term) for term in held.shape}, {}) for held in self._held]
        self._matrix = np.column_stack([self._means(response.__getitem__) for response in self._responses])
        sizes = np.array([[self._size(held.terms, response) for response in self._responses] for held in self._held])
        self._check_regular(sizes)

    def _check_regular(self, sizes: np.ndarray) -> None:
        """sizes[mean, unknown] make the verdict free of units, and of which unknown was paired with which mean."""
        for held, entries, limits in zip(self._held, self._matrix, sizes, strict=True):
            if (abs(entries) * WORST_CONDITION <= limits).all():
                raise cannot_hold([held.text])
        if not np.trace(abs(inverse_or_nan(self._matrix)) @ sizes) < WORST_CONDITION:
            raise cannot_hold([held.text for held in self._held])

    def _changes(self, read: Callable[[int], np.ndarray], data: np.ndarray, components: Iterable[int]) -> Spectra:
        return superposed(xp.linalg.solve(self._matrix, data - self._means(read)), self._responses, components)

    def impose(self, fields: Fields, data: np.ndarray, time: float, components: Iterable[int]) -> None:
        add_to(fields, self._changes(fields.state.read, data, components))

    def respond_without_means(self, respond: Respond, rights: Spectra, data: Mapping[int, Any]) -> Spectra:
        """A `Respond` that leaves the means as they are."""
        found = respond(rights, data)
        changes = self._changes(found.__getitem__, self.data.zero(), found)
        return {component: found[component] + change for component, change in changes.items()}


class PairedData:
    """The `WallData` of two borders, as pairs."""

    def __init__(self, first: WallData, second: WallData) -> None:
        self._parts = first, second
        self.varies = first.varies or second.varies

    def zero(self) -> tuple[Any, ...]:
        return tuple(part.zero() for part in self._parts)

    def at(self, time: float) -> tuple[Any, ...]:
        return tuple(part.at(time) for part in self._parts)

    def at_stages(self, scheme: Scheme, time: float, step: float) -> list[tuple[Any, ...]]:
        return list(zip(*(part.at_stages(scheme, time, step) for part in self._parts), strict=True))


class MeansAndWalls(Border):
    """Two borders at once. The means are linear, so they are met first, and the walls' responses leave them alone."""

    def __init__(self, means: HeldMeans, walls: Border) -> None:
        self._means = means
        self._walls = walls
        self.data = PairedData(means.data, walls.data)

    def reset(self) -> None:
        self._means.reset()
        self._walls.reset()

    def find_responses(self, respond: Respond) -> None:
        self._means.find_responses(respond)
        self._walls.find_responses(functools.partial(self._means.respond_without_means, respond))

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        return self._walls.expansions(fields)

    def impose(self, fields: Fields, data: Any, time: float, components: Iterable[int]) -> None:
        components = list(components)
        self._means.impose(fields, data[0], time, components)
        self._walls.impose(fields, data[1], time, components)

    def impose_at_start(self, fields: Fields, data: Any, time: float, components: Iterable[int]) -> None:
        components = list(components)
        self._means.impose_at_start(fields, data[0], time, components)
        self._walls.impose_at_start(fields, data[1], time, components)


def evolved_border(
    solvers: Sequence[Solver[Any]], deferred_border: Callable[[Sequence[Deferred], Any, Sequence[Solver[Any]]], Border]
) -> Border | None:
    """From a solver for each of a Plan's solves. `deferred_border` takes conditions, the fields, and traced solvers."""
    fields = solvers[0].fields
    plan = fields.plan
    means = HeldMeans(fields) if plan.mean_constraints else None
    if plan.traced is None:
        return means
    count = len(plan.evolution.solves)
    conditions = [condition for condition in plan.deferred if condition.solve < count]
    walls = deferred_border(conditions, fields, [solvers[index] for index in plan.traced.solves[count:]])
    return walls if means is None else MeansAndWalls(means, walls)
