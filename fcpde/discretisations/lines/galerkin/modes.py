"""One solve, (m - a lap) v + grad q = f with its wall conditions, on a list of modes, in the Galerkin basis.

With the symbols of `bases/galerkin.py`, and gamma the horizontal wavenumber, a scalar with wall slopes g obeys

    (m + a gamma**2 + a k**2) c = f + a g . B

A solenoidal vector has its normal component c among the cosines. Its tangential components s, with wall values w, and
its multiplier q, with wall values Q, are among the sines. With i K the horizontal gradient,

    (m + a gamma**2 + a k**2) s + i K q = f_t - a k w . B
    (m + a gamma**2 + a k**2) c +  k q  = f_n - (a i K . w + Q) . B,        i K . s - k c = 0

So the solve is diagonal in j, but for loads along the two rows of B. The wall conditions give those loads.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcpde.arrays import add, put, xp
from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, SINES, GalerkinLine, times
from fcpde.bases.line import SIDES
from fcpde.core.solver import Reader, makes_waves, operator_vanishes, step_too_long
from fcpde.discretisations.lines.wall_system import Equation, Probe, WallSystem, probes_of
from fcpde.plan.formula import evaluate
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Solve
from fcpde.plan.wavevectors import Parameters, Wavevectors
from fcpde.twins import HasTwin

# What the wall system gives for each component: its loads on the two walls, a load on the shifted coefficient,
# and its two carried values. A last row of components holds the multiplier's wall values as its carried ones.
LOADS = slice(0, 2)
SHIFT_LOAD = 2
CARRIED = slice(3, 5)
OUTPUTS = 5
# For each probe that a series enters: what it reads on each mode, and the size of the terms in that sum.
Readings = dict[Probe, tuple[np.ndarray, np.ndarray]]


def spaces_of(solve: Solve) -> list[int]:
    return [*(SINES for _ in solve.components[:-1]), COSINES]


def is_shifted(solve: Solve) -> bool:
    """Whether the diagonal may vanish at one j, though the wall conditions make the whole regular."""
    return not solve.evolved and (solve.layered or solve.multiplier is not None)


def series_probes(solve: Solve, line: GalerkinLine, space_of: Callable[[int], int]) -> dict[Probe, np.ndarray | None]:
    """The probes that may read anything but 0 of the diagonal part, each with its weights on the coefficients."""
    probes = [*probes_of(solve), *(Probe("series", c, side) for c, side in _unconstrained(solve))]
    found: dict[Probe, np.ndarray | None] = {}
    if is_shifted(solve):
        found[Probe("shifted", solve.components[-1])] = None
    for probe in sorted(set(probes)):
        if probe.kind == "data":
            found[probe] = None
        elif probe.kind != "multiplier":
            weights = _functional(probe, line, space_of(probe.source))
            if probe.source not in solve.components or weights[: line.points].any():
                found[probe] = weights
    return found


def _unconstrained(solve: Solve) -> list[tuple[int, int]]:
    """The (component, side) whose carried value may have to come from the series."""
    if solve.multiplier is None:
        return [(solve.components[0], side) for side in SIDES]
    counts = [sum(condition.side == side for condition in solve.conditions) for side in SIDES]
    return [(c, side) for side in SIDES if counts[side] < len(solve.components) for c in solve.components[:-1]]


def _functional(probe: Probe, line: GalerkinLine, space: int) -> np.ndarray:
    if probe.kind == "wall":
        return line.wall_functional(probe.side, probe.order, space)
    if probe.kind == "mean":
        return line.mean_functional(space)
    # The carried value, less what the series gives for it.
    return np.append(-line.series_on_walls[space, :, probe.side], np.eye(2)[probe.side])


class GalerkinModeSolver(HasTwin):
    """`weight` is the implicit share of the step for an evolved field.

    The diagonal is `mass[mode] + diffusion * k**2`, but `shifted_value[mode]` at j = `shifted_index[mode]` if the solve
    `is_shifted`. `response[mode, component, output, probe]` gives the OUTPUTS from the readings of `probes`.
    """

    host_only = "mass", "diffusion", "_wall_diffusion", "shifted_value", "_shift"

    def __init__(
        self, plan: Plan, solve: Solve, line: Basis, modes: Wavevectors, parameters: Parameters, weight: float
    ) -> None:
        assert isinstance(line, GalerkinLine)
        self._solve = solve
        self._line = line
        self._modes = modes
        self._spaces = spaces_of(solve)
        self._k = line.wavenumbers()[: line.points]
        self._ik = [1j * modes.k[axis][:, None] for axis in solve.directions[:-1]]
        factor = weight if solve.evolved else 1.0
        self._set_diagonal(parameters, factor)
        self.probes = series_probes(solve, line, plan.space_of)
        outputs = self._unit_outputs()
        # One series at a time, since each is as large as the field.
        readings = [self._readings_of(self._series_of(unknown)) for unknown in outputs]
        if is_shifted(solve):
            readings[-1] |= self._readings_of_shift_load(outputs[-1, :, -2, SHIFT_LOAD])
        unknowns = _Unknowns(outputs, readings, self._functional, solve)
        walls = WallSystem(solve, modes, parameters, unknowns, closures=self._closures(parameters))
        # Which probes the closures use depends on the weight. The others get a response of 0.
        chosen = np.array([[used == probe for probe in self.probes] for used in walls.probes], dtype=float)
        self.response = np.einsum("umco,mup->mcop", unknowns.outputs, walls.response @ chosen, optimize=True)

    def _set_diagonal(self, parameters: Parameters, factor: float) -> None:
        solve = self._solve
        k = self._k
        self.mass = factor * self._modes.by_line_order(solve.operator, parameters)[0] + float(solve.evolved)
        across = [evaluate(term.coefficient, parameters) for term in solve.operator if term.orders[LINE]]
        self.diffusion = -factor * float(sum(across))
        self._wall_diffusion: tuple[float, ...] = self.diffusion, self.diffusion
        diagonal = self.mass[:, None] + self.diffusion * k**2
        modes = np.arange(len(self._modes))
        self.shifted_index = abs(diagonal).argmin(axis=1)
        self.shifted_value = self.diffusion * (np.pi / self._line.length) ** 2 + np.copysign(self.mass, self.diffusion)
        if solve.multiplier is not None and (self.mass * self.diffusion < 0).any():
            raise makes_waves(solve)
        if is_shifted(solve):
            self._shift = self.shifted_value - diagonal[modes, self.shifted_index]
            diagonal[modes, self.shifted_index] = self.shifted_value
        elif solve.evolved and (diagonal <= 0).any():
            raise step_too_long(solve)
        if not diagonal.all():
            gamma = self._modes.gamma[(diagonal == 0).any(axis=1)][0]
            raise operator_vanishes(solve, f"a Fourier mode of horizontal wavenumber {gamma:.6g}")
        self._reciprocal = 1 / diagonal
        if solve.multiplier is not None:
            # A projection cannot treat Nyquist modes, whose first derivatives are ambiguous.
            self._reciprocal[self._modes.has_nyquist] = 0

    @cached_property
    def _inverse_squares(self) -> np.ndarray | None:
        """1 / (gamma**2 + k**2), and 0 for the constant."""
        if self._solve.multiplier is None:
            return None
        return 1 / (self._modes.gamma[:, None] ** 2 + np.append(np.inf, self._k[1:] ** 2))

    def _diagonal_part(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The series of v[component, mode, j] and q[mode, j], for no loads."""
        if self._solve.multiplier is None:
            return f * self._reciprocal, np.zeros(f.shape[1:], dtype=complex)
        k = self._k
        gamma_squared = self._modes.gamma[:, None] ** 2
        *tangential, normal = f
        along = sum(map(operator.mul, self._ik, tangential))
        inverse = self._inverse_squares
        # q = (k f_n - i K . f_t) / (gamma**2 + k**2)
        q = (k * normal - along) * inverse
        # s = f_t - i K q,    c = f_n - k q = (gamma**2 f_n + k i K . f_t) / (gamma**2 + k**2)
        # There is no sine of number 0, and the constant cosine feels no multiplier.
        is_first = np.arange(len(k)) == 0
        s = [xp.where(is_first, 0, part - ik * q) for part, ik in zip(tangential, self._ik, strict=True)]
        c = xp.where(is_first, normal, (gamma_squared * normal + k * along) * inverse)
        return xp.array([part * self._reciprocal for part in (*s, c)]), xp.where(self._modes.has_nyquist[:, None], 0, q)

    def _loads(self, outputs: np.ndarray) -> np.ndarray:
        """What outputs[mode, component, output] add to f."""
        rows = {COSINES: self._line.wall_loads, SINES: self._k * self._line.wall_loads}
        loads = [times(outputs[:, i, LOADS], rows[space]) for i, space in enumerate(self._spaces)]
        if is_shifted(self._solve):
            shifted = np.arange(len(outputs)), self.shifted_index
            loads[-1] = add(loads[-1], outputs[:, len(loads) - 1, SHIFT_LOAD], shifted)
        return xp.array(loads)

    def _series_of(self, outputs: np.ndarray) -> np.ndarray:
        return self._diagonal_part(self._loads(outputs))[0]

    def _readings_of(self, series: np.ndarray) -> Readings:
        readings: Readings = {}
        for probe, weights in self.probes.items():
            if probe.kind == "shifted":
                readings[probe] = _exact(series[-1, np.arange(len(self._modes)), self.shifted_index])
            elif weights is not None and probe.source in self._solve.components:
                own = series[self._solve.components.index(probe.source)]
                readings[probe] = own @ weights[:-2], abs(own) @ abs(weights[:-2])
        return readings

    def _readings_of_shift_load(self, load: np.ndarray) -> Readings:
        """Its closure reads load - shift * load / shifted_value. That difference is taken here, without cancelling."""
        last = self._solve.components[-1]
        share = load / self.shifted_value
        diffusion = self.diffusion * self._k[self.shifted_index] ** 2
        net = share * (self.mass + diffusion), abs(share) * (abs(self.mass) + abs(diffusion))
        return {Probe("shift load", last): net, Probe("shifted", last): _exact(0 * share)}

    def _functional(self, probe: Probe) -> np.ndarray:
        return _functional(probe, self._line, self._spaces[self._solve.components.index(probe.source)])

    def _unit_outputs(self) -> np.ndarray:
        """[unknown, mode, component, output]. The first unknown of a vector is the constant of its multiplier."""
        a = self.diffusion
        normal = len(self._solve.components) - 1
        units: list[np.ndarray] = []
        # Each unknown is scaled to change v by about 1, so that the wall system has no units.
        length = self._line.length
        load = (abs(self.mass) * length + max(abs(a), *map(abs, self._wall_diffusion)) / length)[:, None]
        # A power of two keeps the constant of a multiplier exactly without effect.
        load = np.ldexp(1.0, np.frexp(load)[1])

        def unknown() -> np.ndarray:
            units.append(np.zeros((len(self._modes), normal + 2, OUTPUTS), dtype=complex))
            return units[-1]

        if self._solve.multiplier is None:
            for output, size in (LOADS, load), (CARRIED, 1 / length):
                for side in np.eye(2):
                    unknown()[:, 0, output] = size * side
        else:
            for Q in np.array([[1, 1], [-1, 1]]):
                outputs = unknown()
                outputs[:, normal, LOADS] = -Q * load
                outputs[:, -1, CARRIED] = Q * load
            for position, ik in enumerate(self._ik):
                for w in np.eye(2):
                    outputs = unknown()
                    outputs[:, position, LOADS] = -a * w
                    outputs[:, position, CARRIED] = w
                    # div v = 0 gives the normal component's slope.
                    outputs[:, normal, LOADS] = -a * ik * w
                    outputs[:, normal, CARRIED] = -ik * w
        if is_shifted(self._solve):
            unknown()[:, normal, SHIFT_LOAD] = load[:, 0] / length
        return np.array(units)

    def _closures(self, parameters: Parameters) -> list[Equation]:
        """The equations that the unknowns need besides the wall conditions."""
        solve = self._solve
        ones = np.ones(len(self._modes))
        last = self._solve.components[-1]
        equations: list[Equation] = []
        if is_shifted(solve):
            equations.append([(Probe("shift load", last), ones), (Probe("shifted", last), -self._shift)])
        if solve.multiplier is not None:
            return equations + [[(Probe("series", c, side), ones)] for c, side in _unconstrained(solve)]
        for side, a in zip(SIDES, self._wall_diffusion, strict=True):
            load = Probe("load", last, side)
            series = Probe("series", last, side)
            terms = [term for condition in solve.conditions if condition.side == side for term in condition.terms]
            if sum(condition.side == side for condition in solve.conditions) == 2:
                continue
            if not terms:
                equations += [[(load, ones)], [(series, ones)]]
            elif a and not solve.takes_series_slope:
                equations.append([(load, ones), (Probe("wall", last, side, 1), -a * ones)])
            else:
                # With no implicit diffusion, a condition on the slope sets the carried one, for explicit terms to use.
                # A condition on the value is met by a load, which makes v the nearest function that meets it.
                slopes = [self._modes.symbol(t, parameters) != 0 for t in terms if t.source == last and t.orders[LINE]]
                on_slope = np.any([ones == 0, *slopes], axis=0)
                equations.append([(load, np.where(on_slope, 1.0, 0.0)), (series, np.where(on_slope, 0.0, 1.0))])
                if a:
                    equations[-1].append((Probe("wall", last, side, 1), np.where(on_slope, -a, 0.0)))
        return equations

    def solve(self, right: np.ndarray, data: np.ndarray, other: Reader) -> tuple[np.ndarray, np.ndarray]:
        """The spectra v[component, mode, j] and q[mode, j]. `other(i)` is that of a component found earlier."""
        f = xp.asarray(right[:, :, : self._line.points], dtype=complex)
        outputs = xp.einsum("mcop,mp->mco", self.response, self._readings(self._diagonal_part(f)[0], data, other))
        # Component by component, so that a program need not stack them.
        v, q = self._diagonal_part(xp.array(list(map(add, self._loads(outputs), f))))
        *spectra, multiplier = (xp.concatenate([own, outputs[:, i, CARRIED]], axis=-1) for i, own in enumerate([*v, q]))
        return xp.array(spectra), multiplier

    def _readings(self, v: np.ndarray, data: np.ndarray, other: Reader) -> np.ndarray:
        """[mode, probe], for the series v without loads."""
        readings = np.zeros((len(self._modes), len(self.probes)), dtype=complex)
        for index, (probe, weights) in enumerate(self.probes.items()):
            if probe.kind == "shifted":
                reading = v[-1, np.arange(len(self._modes)), self.shifted_index]
            elif weights is None:
                reading = data[:, probe.source]
            elif probe.source in self._solve.components:
                reading = times(v[self._solve.components.index(probe.source)], weights[: v.shape[-1]])
            else:
                reading = times(other(probe.source), weights)
            readings = put(readings, (slice(None), index), reading)
        return readings


@dataclass
class _Unknowns:
    """The homogeneous solutions, one for each of `outputs[unknown]`, as the wall system sees them."""

    outputs: np.ndarray
    readings: list[Readings]
    functional: Callable[[Probe], np.ndarray]
    solve: Solve

    def __post_init__(self) -> None:
        self.count = len(self.outputs)

    def measure(self, probe: Probe) -> tuple[np.ndarray, np.ndarray]:
        if probe.kind == "multiplier":
            return _exact(self.outputs[:, :, -1, CARRIED][..., probe.side].T)
        position = self.solve.components.index(probe.source)
        outputs = self.outputs[:, :, position].swapaxes(0, 1)
        if probe.kind == "load":
            return _exact(outputs[..., probe.side])
        if probe.kind in ("shift load", "shifted"):
            nothing = _exact(np.zeros(len(outputs)))
            pairs = [readings.get(probe, nothing) for readings in self.readings]
            return np.stack([value for value, _ in pairs], axis=-1), np.stack([size for _, size in pairs], axis=-1)
        weights = self.functional(probe)
        values = outputs[..., CARRIED] @ weights[-2:]
        sizes = abs(outputs[..., CARRIED]) @ abs(weights[-2:])
        if not weights[:-2].any():
            return values, sizes
        for unknown, readings in enumerate(self.readings):
            values[:, unknown] += readings[probe][0]
            sizes[:, unknown] += readings[probe][1]
        return values, sizes


def _exact(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values, abs(values)
