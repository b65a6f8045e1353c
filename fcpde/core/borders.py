"""Conditions that no one solve can meet, as a border of few unknowns on the solves' linear system.

Each unknown is the amplitude of a load: a source, or data on a wall. The solves are linear, so the fields change by
the amplitudes times the solves' responses to the loads. The amplitudes follow from a small system of their own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fcpde.arrays import inverse_or_nan, xp
from fcpde.core.edges import Edges
from fcpde.core.fields import Fields, Spectra
from fcpde.core.wall_data import WallData, check_finite, stage_weights
from fcpde.errors import cannot_hold
from fcpde.plan.formula import TIME, evaluate
from fcpde.plan.records import Term
from fcpde.schemes import Scheme
from fcpde.twins import HasTwin, on_host

# The most that a relative change of a small system's entries may be amplified.
WORST_CONDITION = 1e12
# The fields that right sides, by component, and wall data, by the number of a solve, make by themselves.
Respond = Callable[[Spectra, Mapping[int, Any]], Spectra]


class Expansion(NamedTuple):
    """A deferred condition on its whole wall: its traces, its residual less its data, and the slope by each trace."""

    traces: np.ndarray
    misfit: np.ndarray
    slopes: np.ndarray


class Border(HasTwin, ABC):
    """`data` gives the right sides of its conditions."""

    data: WallData
    _responses: list[Spectra]

    @abstractmethod
    def reset(self) -> None:
        """Forget all that depends on the values of the parameters."""

    @abstractmethod
    def find_responses(self, respond: Respond) -> None:
        """Make the tables on the host, and set `_responses`."""

    @abstractmethod
    def amplitudes(self, fields: Fields, data: Any, time: float) -> np.ndarray:
        """For each response, the factor on its spectra with which `fields` meet the conditions."""

    def expansions(self, fields: Fields) -> dict[int, Expansion]:
        """Of its deferred conditions at the time 0, by their numbers in the Plan."""
        return {}

    @on_host
    def data_at(self, time: float) -> Any:
        return self.data.at(time)

    def impose(self, fields: Fields, data: Any, time: float, components: Iterable[int]) -> None:
        amplitudes = self.amplitudes(fields, data, time)
        for component in components:
            parts = (factor * response[component] for factor, response in zip(amplitudes, self._responses, strict=True))
            fields.store(component, fields.state.read(component) + sum(parts))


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

    def amplitudes(self, fields: Fields, data: np.ndarray, time: float) -> np.ndarray:
        return xp.linalg.solve(self._matrix, data - self._means(fields.state.read))
