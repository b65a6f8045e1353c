"""One solve, (mass + weight * D) v + grad q = f with its wall conditions, on a list of modes.

The kernels take their tables from here. `solve` does the same in numpy, for work outside the steps.

Normal derivatives on a wall use one-sided weights on d points. Without implicit diffusion a layer is 1 on the wall
point and 0 elsewhere, which is the paper's Neumann and Robin reconstruction. At gamma = 0 the harmonic functions are 1
and z.

A scalar has layers only, and a 2x2 system. In a Stokes equation, or after a very long step, one layer nearly coincides
with the harmonic solution. Their difference over mu - gamma replaces it, which tends to `s grad h + sigma h ez`.
Poisson and Helmholtz equations use the same solve with their own operator. If that nearly annihilates a constant, f is
first given zero mean by a bump among the C appended points.

A *long wave* is a mode with mu L below 5.5, where L is the distance between the walls. Its exponentials are nearly
alike, so it uses even and odd combinations of them, summed as power series. Its wall derivatives are exact: those of
the Fourier series for the particular part, and analytic for the rest. The flux through the walls then balances the
source to the accuracy of a quadrature, which nearly singular problems need.

The wall conditions are refused if their system would amplify a relative change of its entries by 1e12. That measure
does not depend on the units of any condition or amplitude.

The state is the transform of each continued line. Derivatives, linear terms and explicit diffusion are then diagonal,
and an earlier stage's implicit term is `(v - f) / (diagonal x dt)`. The stage's q is not an accurate pressure, so
`sim.evaluate(p)` solves for it afresh from the current state. That needs the rate of change of the wall data, which
comes from the chain rule on its formula, just after the present time. The pressure of a long wave balances the stress
on the walls. There the stress comes from the wall condition if that gives it, and otherwise from one-sided differences
of order up to 13, taken for as long as they converge.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fcpde.arrays import add, complex_of, put, xp
from fcpde.bases.line import Line
from fcpde.core.solver import Reader, makes_waves, operator_vanishes, step_too_long
from fcpde.discretisations.lines.fourier.homogeneous import ExponentialSolutions, HomogeneousSolutions, StokesSolutions
from fcpde.discretisations.lines.fourier.long_waves import LONG_WAVE_LIMIT, LongWaveSolutions
from fcpde.discretisations.lines.wall_system import Probe, WallSystem
from fcpde.plan.formula import evaluate
from fcpde.plan.records import Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.twins import HasTwin

# Below this (mu**2 - gamma**2) / gamma**2, telling a layer from a harmonic solution would cost digits.
STOKES_LIMIT = 1e-3


class ModeGroup(NamedTuple):
    """The modes, by their indices, whose homogeneous solutions have one form."""

    indices: np.ndarray
    homogeneous: HomogeneousSolutions
    walls: WallSystem


class _WallTables(NamedTuple):
    """For all the modes: `WallSystem.response`, `HomogeneousSolutions.tables`, and 1 for each long wave."""

    probes: list[Probe]
    response: np.ndarray
    coefficients: np.ndarray
    profiles: np.ndarray
    is_long: np.ndarray


class ModeSolver(HasTwin):
    """`weight` is the implicit share of the step for an evolved field, and is not used otherwise.

    When the weight is 0, `mu_squared` gives the layers a thickness 1 / mu of their own. `waived` is for `WallSystem`.
    """

    host_only = "left", "groups", "long_waves", "_exists"

    def __init__(
        self,
        solve: Solve,
        line: Line,
        modes: Wavevectors,
        parameters: Parameters,
        weight: float,
        mu_squared: np.ndarray | None = None,
        waived: Sequence[int] = (),
    ) -> None:
        self._solve = solve
        self._line = line
        self._modes = modes
        operator = modes.by_line_order(solve.operator, parameters)
        # The whole left side, as coefficients of powers of the line's wavenumber.
        factor = weight if solve.evolved else 1.0
        self.left = {order: factor * values for order, values in operator.items()}
        self.left[0] += float(solve.evolved)
        self._is_identity = solve.evolved and not weight
        # A projection cannot treat Nyquist modes, whose first derivatives are ambiguous.
        self.kept = ~(modes.has_nyquist & (solve.multiplier is not None))
        diffusion = self.left.get(2, np.zeros(len(modes)))
        # Where D nearly annihilates a constant, f is given zero mean by changing it in the gap alone.
        is_nearly_singular = abs(self.left[0]) * line.length**2 < 0.01 * abs(diffusion)
        self.needs_zero_mean = is_nearly_singular & (line.walled and not solve.evolved)
        self._check_invertible()
        self.long_waves = np.zeros(len(modes), dtype=bool)
        self.groups: list[ModeGroup] = []
        if not solve.conditions:
            return
        mass = sum(evaluate(term.coefficient, parameters) for term in solve.operator if not any(term.orders))
        mass = float(solve.evolved + factor * mass)
        stokes = np.zeros(len(modes), dtype=bool)
        if solve.layered and diffusion.any():
            mu_squared = self.left[0] / diffusion
            self.long_waves = abs(mu_squared) * line.length**2 < LONG_WAVE_LIMIT
            if solve.multiplier is not None:
                if (mass * diffusion < 0).any():
                    raise makes_waves(solve)
                stokes = ~self.long_waves & (mass / diffusion < STOKES_LIMIT * modes.gamma**2)

        def add_group(is_member: np.ndarray, form: Callable[..., HomogeneousSolutions], *arguments: Any) -> None:
            """Of the `arguments`, the arrays have an entry for each mode."""
            indices = np.flatnonzero(is_member)
            if indices.size:
                some = modes.chosen(indices)
                own = (argument[indices] if np.ndim(argument) else argument for argument in arguments)
                homogeneous = form(solve, line, some, *own)
                walls = WallSystem(solve, some, parameters, homogeneous, (), waived, homogeneous.layers)
                self.groups.append(ModeGroup(indices, homogeneous, walls))

        add_group(~stokes & ~self.long_waves, ExponentialSolutions, mu_squared, mass)
        add_group(stokes, StokesSolutions, mass, diffusion)
        add_group(self.long_waves, LongWaveSolutions, mu_squared, mass, diffusion)

    def _denominators(self) -> np.ndarray:
        return np.asarray(sum(np.outer(values, self._line.wavenumbers(order)) for order, values in self.left.items()))

    def _check_invertible(self) -> None:
        solve = self._solve
        if solve.evolved:
            if any((values < 0).any() for values in self.left.values()) and (self._denominators() <= 0).any():
                raise step_too_long(solve)
            return
        sizes = sum(np.outer(abs(values), self._line.wavenumbers(order)) for order, values in self.left.items())
        singular = abs(self._denominators()) <= 1e-10 * sizes
        if any(values.any() for values in self.left.values()):
            singular[self.needs_zero_mean | ((self._modes.gamma == 0) & (not self._line.walled)), 0] = False
        if singular.any():
            gamma = self._modes.gamma[singular.any(axis=1)][0]
            remedy = ", or `continuation` in Walled" if self._line.walled else ""
            raise operator_vanishes(solve, f"a Fourier mode of horizontal wavenumber {gamma:.6g}", remedy)

    def solve(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        """As `solve_on_lines`, with spectra for lines."""
        line = self._line
        values, multiplier = self.solve_on_lines(right, data, lambda component: line.restore(other(component)))
        return line.transform(values), line.transform(multiplier)

    def solve_on_lines(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        """v[component, mode, point] and q[mode, point], from the transformed right[component, mode, k].

        `data[mode, condition]` are the wall data, and `other(i)` the values of a component found earlier.
        """
        spectra = self._particular(right)
        count = len(right)
        lines = self._line.restore(spectra)
        lines = add(lines, self._homogeneous(spectra, lines, data, other))
        if self._solve.multiplier is None:
            return lines, np.zeros(lines.shape[1:], dtype=complex)
        return lines[:count], lines[count]

    def change_on_lines(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        """The lines of the right side, and what `solve_on_lines` would add to them."""
        spectra = self._particular(right)
        count = len(right)
        if spectra is right:
            lines = self._line.restore(right)
            return lines, self._homogeneous(right, lines, data, other)
        needs_multiplier = not all(condition.terms for condition in self._solve.conditions)
        needed = spectra if needs_multiplier else spectra[:count]
        both = self._line.restore(np.concatenate([right, needed]))
        given = both[:count]
        lines = both[count:]
        return given, (lines[:count] - given) + self._homogeneous(spectra, lines, data, other)[:count]

    def _homogeneous(self, spectra: np.ndarray, lines: np.ndarray, data: np.ndarray, other: Reader) -> np.ndarray:
        """What makes the particular solution, with these spectra and lines, meet the wall conditions."""
        walls = self._walls
        if walls is None:
            return np.zeros(lines.shape, dtype=complex)
        probes = xp.array([self._probe(probe, spectra, lines, data, other) for probe in walls.probes]).T
        amplitudes = (walls.response @ probes[..., None])[..., 0]
        coefficients = walls.coefficients.reshape(*amplitudes.shape, -1)
        weights = (amplitudes[:, None] @ coefficients).reshape(-1, *walls.coefficients.shape[2:])
        # Real products, with the two parts of each component one after the other.
        real, imaginary = xp.split(xp.concatenate([weights.real, weights.imag], axis=1) @ walls.profiles, 2, axis=1)
        return complex_of(real, imaginary).swapaxes(0, 1)

    @cached_property
    def _walls(self) -> _WallTables | None:
        if not self.groups:
            return None
        order = np.argsort(np.concatenate([group.indices for group in self.groups]))
        by_group = [(group.walls.response, *group.homogeneous.tables()) for group in self.groups]
        response, coefficients, profiles = (np.concatenate(parts)[order] for parts in zip(*by_group, strict=True))
        return _WallTables(self.groups[0].walls.probes, response, coefficients, profiles, self.long_waves * 1.0)

    def _particular(self, right: np.ndarray) -> np.ndarray:
        """The solution that is periodic on the continued line, followed by its multiplier if it has one.

        `llvm/fourier/update.py` is its compiled form.
        """
        if self.needs_zero_mean.any():
            right = right - xp.where(self.needs_zero_mean, right[:, :, 0], 0)[:, :, None] * self._line.gap_bump()
            right = put(right, np.s_[:, self.needs_zero_mean, 0], 0)
        if self._solve.multiplier is None:
            # v = f / (mass + weight * D(k))
            return right if self._is_identity else right * self._inverse
        # The projection:    q = -i (k . f) / k**2,    f <- f - k (k . f) / k**2
        k, inverse_square = self._projection
        along = right[0] * k[0]
        for wavenumber, part in zip(k[1:], right[1:], strict=True):
            along = add(along, wavenumber * part)
        along *= inverse_square
        parts = [add(-wavenumber * along, part) * self._inverse for wavenumber, part in zip(k, right, strict=True)]
        return xp.array([*parts, -1j * along])

    @cached_property
    def _exists(self) -> np.ndarray | bool:
        return self._solve.multiplier is None or np.asarray(self.kept[:, None] & ~self._line.is_nyquist())

    @cached_property
    def _inverse(self) -> np.ndarray:
        return _reciprocal(self._denominators() * self._exists)

    @cached_property
    def _projection(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The components of k, and 1 / k**2."""
        k = [*(self._modes.k[axis][:, None] for axis in self._solve.directions[:-1]), self._line.wavenumbers()]
        return k, _reciprocal((self._modes.gamma[:, None] ** 2 + self._line.wavenumbers(2)) * self._exists)

    def _probe(
        self,
        probe: Probe,
        spectra: np.ndarray,
        values: np.ndarray,
        data: np.ndarray,
        other: Reader,
    ) -> np.ndarray:
        if probe.kind == "data":
            return data[:, probe.source]
        if probe.kind == "multiplier":
            return self._line.at_wall(values[-1], probe.side)
        if probe.source not in self._solve.components:
            return self._line.at_wall(other(probe.source), probe.side, probe.order)
        position = self._solve.components.index(probe.source)
        if probe.kind == "mean":
            return values[position] @ self._line.mean_weights()
        reading = self._line.at_wall(values[position], probe.side, probe.order)
        if probe.order and self._walls is not None:
            series = self._line.series_weights(probe.side, probe.order)
            reading = xp.where(self._walls.is_long > 0, spectra[position] @ series, reading)
        return reading


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1.0, values, out=np.zeros_like(values), where=values != 0)
