"""What stands for one component in the eigenproblem, and what terms and solves are as matrices on that."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from fcpde.analysis.balance import Block
from fcpde.analysis.base_state import BaseState
from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, GalerkinLine
from fcpde.bases.wall_gaps import Gap, gap_of
from fcpde.plan.formula import Leaf
from fcpde.plan.plan import Plan


class Unknowns(Protocol):
    """Each component has `width` unknowns, all in its own unit. `leaves` are the base state where terms are formed."""

    line: Basis
    width: int
    leaves: Mapping[Leaf, Any]
    wave: np.ndarray | None

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        """The matrix of factor * (a derivative along the line of `source`), in the equation for `target`.

        On a Galerkin line the derivative may be of the source's `gap`.
        """

    def spectra(self, component: int) -> np.ndarray:
        """[unknown, k] of the function that each unknown stands for."""

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray: ...

    def to_values(self, unknowns: np.ndarray, block: Block) -> np.ndarray:
        """[..., component, unknown] to [..., component, point]."""

    def from_values(self, values: np.ndarray, block: Block) -> np.ndarray: ...


class PointValues:
    """The values at the points of a Fourier line."""

    wave: np.ndarray | None = None

    def __init__(self, base: BaseState) -> None:
        self.line, self.width = base.line, base.line.points
        self.leaves: Mapping[Leaf, Any] = base.leaves
        self._derivatives: dict[int, np.ndarray] = {0: np.eye(self.width)}

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        if order not in self._derivatives:
            self._derivatives[order] = self.line.derivative(np.eye(self.width), order).T
        return np.asarray(factor.reshape(-1, 1) * self._derivatives[order])

    def spectra(self, component: int) -> np.ndarray:
        return self.line.transform(np.eye(self.width))

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return self.line.restore(spectra)

    def to_values(self, unknowns: np.ndarray, block: Block) -> np.ndarray:
        return unknowns

    def from_values(self, values: np.ndarray, block: Block) -> np.ndarray:
        return values


class OneWave:
    """The amplitude of exp(i k z), on a periodic line that holds it, about a uniform state."""

    width = 1

    def __init__(self, base: BaseState, line: Basis, k: float) -> None:
        self.line, self._k = line, k
        self.leaves: Mapping[Leaf, Any] = {leaf: np.ravel(value)[0] for leaf, value in base.leaves.items()}
        self.wave: np.ndarray | None = np.exp(1j * k * line.coordinates())
        self._unit = np.exp(1j * k * line.coordinates())[None] / np.sqrt(line.points)

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        return np.reshape(factor * (1j * self._k) ** order, (1, 1))

    def spectra(self, component: int) -> np.ndarray:
        return self.line.transform(self._unit)

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return self.from_values(self.line.restore(spectra), (component,))

    def to_values(self, unknowns: np.ndarray, block: Block) -> np.ndarray:
        return np.asarray(unknowns @ self._unit)

    def from_values(self, values: np.ndarray, block: Block) -> np.ndarray:
        return np.asarray(values @ self._unit.conj().T)


class GalerkinCoefficients:
    """The coefficients of a Galerkin line. Terms are formed as in a run, so rates converge at twice the order."""

    wave: np.ndarray | None = None

    def __init__(self, plan: Plan, base: BaseState) -> None:
        assert isinstance(base.line, GalerkinLine)
        self.line: Basis = base.line
        self.width, self._space_of = base.line.size, plan.space_of
        self.leaves: Mapping[Leaf, Any] = base.leaves_at(base.line.product_rule)
        # The carried values are scaled so that they weigh no more in a norm than a coefficient.
        self._units = np.ones((base.line.spaces, self.width))
        self._units[:, base.line.points :] = 1 / np.linalg.norm(base.line.functions.values[[0, -1]], axis=1)
        self._units[COSINES, base.line.points :] *= base.line.wavenumbers().max()

    def term(self, factor: np.ndarray, order: int, source: int, target: int, gap: Gap | None) -> np.ndarray:
        line, rule, space = self.line, self.line.product_rule, self._space_of(source)
        derivatives = line.differentiate(gap_of(self.spectra(source), line, space, gap), order, space)
        own = (space + order) % 2
        if (factor == factor.flat[0]).all():
            spectra = factor.flat[0] * line.convert(derivatives, own, self._space_of(target))
        else:
            spectra = rule.project(factor * rule.sample(derivatives, own), self._space_of(target))
        # A solve does not read the carried values of its right side.
        return np.pad(spectra[:, : line.points], ((0, 0), (0, self.width - line.points))).T

    def spectra(self, component: int) -> np.ndarray:
        return np.diag(self._units[self._space_of(component)])

    def from_spectra(self, spectra: np.ndarray, component: int) -> np.ndarray:
        return np.asarray(spectra / self._units[self._space_of(component)])

    def to_values(self, unknowns: np.ndarray, block: Block) -> np.ndarray:
        spaces = [self._space_of(component) for component in block]
        parts = [self.line.restore(unknowns[..., i, :] * self._units[each], each) for i, each in enumerate(spaces)]
        return np.stack(parts, axis=-2)

    def from_values(self, values: np.ndarray, block: Block) -> np.ndarray:
        spaces = [self._space_of(component) for component in block]
        parts = [self.line.transform(values[..., i, :], each) / self._units[each] for i, each in enumerate(spaces)]
        return np.stack(parts, axis=-2)
