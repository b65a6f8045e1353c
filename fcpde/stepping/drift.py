"""Measure from the last step how fast each field would change in frames that move at other speeds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcpde.arrays import xp
from fcpde.core.fields import Fields
from fcpde.core.solver import Reader
from fcpde.plan.frame import carried_solves
from fcpde.stepping.stepper import Stepper

# A pattern below this share of its field's size may be round-off.
ROUND_OFF = 1e-13
# Keeps the fit regular for a pattern that is uniform along some direction, and so shows no speed along it.
RIDGE = 1e-4


@dataclass(frozen=True)
class Drift:
    """A step that changed f by d would have changed it by d + (U - `frame`) dt . grad f in a frame that moves at U.

    `products[field]` holds the scalar products of d and the slopes of f, scaled to give the slopes a norm of 1. Lengths
    are in cells, and `cells` is dt over each axis's spacing. Fields with no pattern along those axes are left out.
    """

    frame: np.ndarray
    cells: np.ndarray
    products: np.ndarray

    def changes(self, velocity: np.ndarray) -> np.ndarray:
        """The square of each field's change in a step."""
        weights = np.append(1, (velocity - self.frame) * self.cells)
        return np.asarray(self.products @ weights @ weights)

    def change(self, velocity: np.ndarray) -> float:
        return float(self.changes(velocity).sum())

    def travelling_shares(self) -> np.ndarray:
        """The share of each field's squared change that a frame of its own would remove."""
        gradients = self.products[:, 1:, :1]
        curvatures = self.products[:, 1:, 1:] + RIDGE * np.eye(len(self.frame))
        removed = (gradients * np.linalg.solve(curvatures, gradients)).sum(axis=(1, 2))
        return np.asarray(removed / self.products[:, 0, 0])

    def stillest(self, guess: np.ndarray) -> np.ndarray:
        """The velocity at which the fields change least. Where they leave it open, it is that of `guess`."""
        total = self.products.sum(axis=0)
        gradient = total[1:] @ np.append(1, (guess - self.frame) * self.cells)
        curvature = total[1:, 1:] + RIDGE * np.eye(len(guess))
        return np.asarray(guess - np.linalg.solve(curvature, gradient) / self.cells)


def measure_drift(stepper: Stepper, axes: Sequence[int]) -> Drift:
    """Call straight after a step whose stages were watched."""
    numbers = stepper.clock.last_step, *stepper.frame_velocity
    own = stepper.workbench.measure(_ScalarProducts(tuple(axes)), numbers, stepper.backend.start_of_step)
    kept = []
    for sums in stepper.fields.comm.sum(own):
        products = sums[1:].reshape(len(axes) + 1, -1)
        noise = ROUND_OFF**2 * sums[0]
        slopes = np.trace(products[1:, 1:])
        if not slopes <= noise:
            products[0, 0] += noise
            kept.append(products / slopes)
    shape = len(kept), len(axes) + 1, len(axes) + 1
    cells = stepper.clock.last_step / np.array([stepper.plan.axes[axis].line.spacing for axis in axes])
    return Drift(stepper.frame_velocity[list(axes)], cells, np.reshape(kept, shape))


@dataclass(frozen=True)
class _ScalarProducts:
    """A `Reading` of this rank's part, for each solve that a frame carries: its mean square, and then its products."""

    axes: tuple[int, ...]

    def __call__(self, fields: Fields, numbers: Sequence[float], start: Reader) -> np.ndarray:
        step, *velocity = numbers

        def of_component(component: int) -> np.ndarray:
            return self._products(fields, component, fields.shifted(start(component), component, velocity, step))

        return xp.array([sum(map(of_component, solve.components)) for solve in carried_solves(fields.plan)])

    def _products(self, fields: Fields, component: int, start: np.ndarray) -> np.ndarray:
        spacings = [(axis, fields.plan.axes[axis].line.spacing) for axis in self.axes]
        weights = fields.norm_weights(component)
        start = start * weights
        end = fields.state.read(component) * weights

        # Each wave counts by its wavenumber. So a mean, which no frame moves, cannot hide a weak pattern.
        emphasis = np.sqrt(sum((fields.periodic_wavenumbers(axis) * spacing) ** 2 for axis, spacing in spacings))
        middle = (start + end) * (emphasis / 2)
        rows = [(end - start) * emphasis]
        rows += [fields.periodic_derivative(middle, component, axis) * spacing for axis, spacing in spacings]
        pairs = [(end, end), *itertools.product(rows, rows)]
        return xp.array([xp.vdot(first, second).real for first, second in pairs])
