"""A list of horizontal modes, and what a Plan's terms become on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fcpde.plan.formula import GAMMA, Leaf, evaluate
from fcpde.plan.records import COLUMN, LINE, ROW, Form, Term
from fcpde.twins import HasTwin

Parameters = Mapping[Leaf, float]


@dataclass(frozen=True)
class Wavevectors(HasTwin):
    """`k` and `nyquist` are indexed by axis (ROW, COLUMN), then by mode."""

    k: np.ndarray
    nyquist: np.ndarray

    def for_twin(self) -> dict[str, Any]:
        """They depend on the grid alone."""
        return {}

    @staticmethod
    def repeated(row: float, column: float, count: int) -> "Wavevectors":
        return Wavevectors(np.tile([[row], [column]], count), np.zeros((2, count), dtype=bool))

    def __len__(self) -> int:
        return self.k.shape[1]

    def chosen(self, indices: np.ndarray | slice) -> "Wavevectors":
        return Wavevectors(self.k[:, indices], self.nyquist[:, indices])

    @cached_property
    def gamma(self) -> np.ndarray:
        return np.hypot(*self.k)

    @property
    def has_nyquist(self) -> np.ndarray:
        return self.nyquist[ROW] | self.nyquist[COLUMN]

    def power(self, axis: int, order: int) -> np.ndarray:
        return np.where(self.nyquist[axis] & bool(order % 2), 0.0, self.k[axis] ** order)

    def symbol(self, term: Term, parameters: Parameters) -> np.ndarray:
        """The term's factor on each mode, without its derivatives along the line."""
        row, column, _ = term.orders
        coefficient = evaluate(term.coefficient, {**parameters, GAMMA: self.gamma})
        return coefficient * 1j ** (row + column) * self.power(ROW, row) * self.power(COLUMN, column)

    def by_line_order(self, operator: Form, parameters: Parameters) -> dict[int, np.ndarray]:
        """An operator of even derivatives, as the coefficients of a polynomial in the line's wavenumber."""
        result = {0: np.zeros(len(self))}
        for term in operator:
            order = term.orders[LINE]
            result[order] = result.get(order, 0) + (self.symbol(term, parameters) * 1j**order).real
        return result
