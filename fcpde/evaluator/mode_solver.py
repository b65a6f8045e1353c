"""One solve, (mass + weight * D) v + grad q = f with its wall conditions, on a list of modes.

The kernels take their tables from here. `solve` does the same in numpy, for work outside the steps.
"""

from collections.abc import Callable

import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.wall_basis import WallBasis
from fcpde.evaluator.wall_system import Probe, WallSystem
from fcpde.evaluator.wavevectors import Parameters, Wavevectors
from fcpde.fcgram.line import Line
from fcpde.plan.formula import evaluate
from fcpde.plan.records import Solve


class ModeSolver:
    """`weight` is the implicit share of the step for an evolved field, and is not used otherwise.

    `rate_squared` gives the layers a thickness of their own when the weight is 0.
    """

    def __init__(
        self,
        solve: Solve,
        line: Line,
        modes: Wavevectors,
        parameters: Parameters,
        weight: float,
        rate_squared: np.ndarray | None = None,
    ) -> None:
        self._solve, self._line, self._modes = solve, line, modes
        operator = modes.by_line_order(solve.operator, parameters)
        # The whole left side, as coefficients of powers of the line's wavenumber.
        self.left = {order: (weight if solve.evolved else 1) * values for order, values in operator.items()}
        self.left[0] += solve.evolved
        # A projection cannot treat Nyquist modes, whose first derivatives are ambiguous.
        self.kept = ~(modes.has_nyquist & (solve.multiplier is not None))
        across = self.left.get(2, np.zeros(len(modes)))
        # Where D nearly annihilates a constant, f is given zero mean by changing it in the gap alone.
        self.needs_zero_mean = (abs(self.left[0]) * line.length**2 < 0.01 * abs(across)) & (
            line.walled and not solve.evolved
        )
        self._check_invertible()
        self.basis: WallBasis | None = None
        self.walls: WallSystem | None = None
        if solve.conditions:
            mass = 1.0 if solve.evolved else self._steady_mass(parameters)
            rates = self.left[0] / across if across.any() else rate_squared
            self.basis = WallBasis(solve, line, modes, rates, mass, float(across[:1].sum()))
            self.walls = WallSystem(solve, line, modes, parameters, self.basis)

    def _steady_mass(self, parameters: Parameters) -> float:
        """The coefficient of v itself, or 0 if it is too small to tell a layer from a harmonic solution."""
        mass, across = (
            sum(evaluate(term.coefficient, parameters) for term in self._solve.operator if term.orders == (0, 0, order))
            for order in (0, 2)
        )
        if self._solve.multiplier is not None and mass * across > 0:
            raise ProblemError(f"{self._solve.diffusion_text} makes waves, which a solenoidal solve does not support.")
        return 0.0 if abs(mass) * self._line.length**2 < 1e-8 * abs(across) else float(mass)

    def _denominators(self) -> np.ndarray:
        return np.asarray(sum(np.outer(values, self._line.wavenumbers(order)) for order, values in self.left.items()))

    def _check_invertible(self) -> None:
        solve = self._solve
        if solve.evolved:
            if any((values < 0).any() for values in self.left.values()) and (self._denominators() <= 0).any():
                raise ProblemError(
                    f"The step is too long for the growth that {solve.diffusion_text} causes. Reduce dt."
                )
            return
        sizes = sum(np.outer(abs(values), self._line.wavenumbers(order)) for order, values in self.left.items())
        singular = abs(self._denominators()) <= 1e-10 * sizes
        if any(values.any() for values in self.left.values()):
            singular[self.needs_zero_mean | ((self._modes.gamma == 0) & (not self._line.walled)), 0] = False
        if singular.any():
            remedy = "Change the coefficients" + (", or `continuation` in Walled." if self._line.walled else ".")
            raise ProblemError(
                f"The equation for {solve.name} cannot be solved: {solve.diffusion_text} vanishes for a Fourier mode "
                f"of horizontal wavenumber {self._modes.gamma[singular.any(axis=1)][0]:.6g}. {remedy}"
            )

    def solve(
        self, right: np.ndarray, data: np.ndarray, other: Callable[[int], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """v[component, mode, point] and q[mode, point], from the transformed right[component, mode, k].

        `data[mode, condition]` are the wall data, and `other(i)` the values of a component found earlier.
        """
        values, multiplier = map(self._line.restore, self._particular(right))
        if self.basis is None or self.walls is None:
            return values, multiplier
        probes = np.stack([self._probe(probe, values, multiplier, data, other) for probe in self.walls.probes], axis=-1)
        amplitudes = np.einsum("msp,mp->sm", self.walls.response, probes)
        points = np.arange(self._line.points)
        for amplitude, solution in zip(amplitudes[:, :, None], self.basis.solutions, strict=True):
            for position, component in enumerate(values):
                component += amplitude * self.basis.values(solution, position, points)
            multiplier += amplitude * self.basis.multiplier(solution, points)
        return values, multiplier

    def _particular(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        line, multiplier = self._line, np.zeros_like(right[0])
        if self.needs_zero_mean.any():
            right = right - (right[:, :, 0] * self.needs_zero_mean)[:, :, None] * line.gap_bump()
            right[:, self.needs_zero_mean, 0] = 0
        if self._solve.multiplier is not None:
            right = right * np.outer(self.kept, ~line.is_nyquist())
            k = [*(self._modes.k[axis][:, None] for axis in self._solve.directions[:-1]), line.wavenumbers()]
            squared = self._modes.gamma[:, None] ** 2 + line.wavenumbers(2)
            along = sum(wavenumber * part for wavenumber, part in zip(k, right, strict=True)) * _reciprocal(squared)
            for wavenumber, part in zip(k, right, strict=True):
                part -= wavenumber * along
            multiplier = -1j * along
        return right * _reciprocal(self._denominators()), multiplier

    def _probe(
        self,
        probe: Probe,
        values: np.ndarray,
        multiplier: np.ndarray,
        data: np.ndarray,
        other: Callable[[int], np.ndarray],
    ) -> np.ndarray:
        if probe.kind == "data":
            return data[:, probe.source]
        if probe.kind == "multiplier":
            return self._line.at_wall(multiplier, probe.side)
        components = self._solve.components
        own = values[components.index(probe.source)] if probe.source in components else other(probe.source)
        return own @ self._line.mean_weights() if probe.kind == "mean" else self._line.at_wall(own, *probe[2:])


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values != 0)
