"""Ways from a function that has edges to its *equivalent values* at the places of a quadrature rule.

The rule gives the true integrals of the function from those. An axis is cut into panels, with a few nodes in each. A
panel that an edge cuts is integrated in pieces, and gets the values at its nodes that have the same moments.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.cardinal import cell_rule
from fcpde.bases.quadrature import Quadrature

# The basis is evaluated at this many nodes at a time, which bounds the temporaries.
NODES_AT_ONCE = 1024
# With the map of `piece_rule`, these integrate polynomials up to degree 9.
NODES_IN_A_PIECE = 16


@dataclass(frozen=True)
class Panels:
    """Between the increasing `bounds`, with nodes[panel, node]. `to_places` takes values[..., panel, node] there."""

    bounds: np.ndarray
    nodes: np.ndarray
    to_places: Callable[[np.ndarray], np.ndarray]

    def shares(self, panels: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """[piece, position, node]: what the values at the nodes get from a unit of integral at positions in a panel."""
        count = self.nodes.shape[1]
        widths = np.diff(self.bounds)[panels, None]
        local = (positions - self.bounds[panels, None]) / widths
        # The projection onto Legendre's polynomials, which on [0, 1] have the squared norms 1 / (2 n + 1).
        at_nodes = np.polynomial.legendre.legvander(2 * _unit_rule(count)[0] - 1, count - 1)
        at_positions = np.polynomial.legendre.legvander(2 * local - 1, count - 1)
        return np.asarray(at_positions * (2 * np.arange(count) + 1) @ at_nodes.T / widths[..., None])


@functools.cache
def _unit_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points and weights on [0, 1]."""
    return cell_rule(np.array([0.0, 1.0]), count)


@functools.cache
def piece_rule() -> tuple[np.ndarray, np.ndarray]:
    """The same, crowded at both ends by the map 3 s**2 - 2 s**3, which makes the square root of a tangent smooth."""
    s, weights = _unit_rule(NODES_IN_A_PIECE)
    return s**2 * (3 - 2 * s), weights * 6 * s * (1 - s)


def _gauss_nodes(bounds: np.ndarray, count: int) -> np.ndarray:
    return np.asarray(bounds[:-1, None] + np.diff(bounds)[:, None] * _unit_rule(count)[0])


def projecting_panels(line: Basis, rule: Quadrature, count: int) -> Panels:
    """The equivalent values are those of the nearest function of the basis. Each panel has `count` nodes."""
    if not line.walled:
        bounds = line.origin + line.length * np.linspace(0, 1, line.points + 1)
        return Panels(bounds, _gauss_nodes(bounds, count), functools.partial(_fourier_series, len(rule.weights)))
    loads = _loads(line, count)

    def to_places(values: np.ndarray) -> np.ndarray:
        return rule.sample(values.reshape(*values.shape[:-2], -1) @ loads, 0)

    return Panels(line.coordinates(), _gauss_nodes(line.coordinates(), count), to_places)


@functools.lru_cache(maxsize=4)
def _loads(line: Basis, count: int) -> np.ndarray:
    """[node, coefficient] of the mean of the product with each function of the basis, which is orthonormal."""
    nodes = _gauss_nodes(line.coordinates(), count).ravel()
    weights = np.outer(np.diff(line.coordinates()) / line.length, _unit_rule(count)[1]).ravel()
    parts = [line.series_at(nodes[start : start + NODES_AT_ONCE]).T for start in range(0, len(nodes), NODES_AT_ONCE)]
    return np.asarray(np.concatenate(parts) * weights[:, None])


def _fourier_series(places: int, values: np.ndarray) -> np.ndarray:
    panels = values.shape[-2]
    nodes, weights = _unit_rule(values.shape[-1])
    shifts = np.exp(-2j * np.pi * np.outer(np.arange(panels // 2 + 1), nodes) / panels)
    coefficients = (np.fft.rfft(values, axis=-2, norm="forward") * shifts) @ weights
    if places == panels and places % 2 == 0:
        # There the modes n / 2 and -n / 2 are one.
        coefficients[..., -1] *= 2
    return np.fft.irfft(coefficients, places, norm="forward")


def averaging_panels(line: Basis, rule: Quadrature, count: int) -> Panels:
    """Each place has a cell as wide as its weight, and gets the mean over that. A single node is the place itself.

    On a periodic axis the first cell reaches back over the seam.
    """
    start = line.origin if line.walled else line.origin - line.length * rule.weights[0] / 2
    bounds = start + line.length * np.append(0, np.cumsum(rule.weights))
    nodes = rule.coordinates[:, None] if count == 1 else _gauss_nodes(bounds, count)
    return Panels(bounds, nodes, lambda values: values @ _unit_rule(count)[1])
