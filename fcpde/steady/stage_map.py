"""The first stage of an implicit scheme, as a map whose fixed points are the steady states.

With D the implicit terms, N the others and s an added source, the map P solves

    (1 + tau D) P(v) + grad q = v + tau (N(v) + s),

with the wall conditions. So P(v) - v is the rate of change of v, preconditioned by the solve. Equations without dt that
are solved together take one sweep of their iteration. Nonlinear wall conditions take one step of Newton's method, since
to meet them exactly a long stage would search far from the state. The derivative of P is the same stage of the Plan's
`tangent`. Fields whose time scales are far apart have stages of different lengths tau.
"""

import contextlib
import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from fcpde.compiler.linearise import linearise
from fcpde.core.borders import Expansion
from fcpde.core.fields import Spectra
from fcpde.core.krylov import dots, norm
from fcpde.errors import ProblemError
from fcpde.plan.formula import TIME
from fcpde.plan.tangent import tangent, with_affine_walls
from fcpde.simulation.parts import Parts
from fcpde.steady.gridded import copy_state
from fcpde.steady.stage import ExpandedStage, Stage
from fcpde.steady.time_scales import TimeScales

# A stage of this fraction of the usual length only meets the wall conditions.
INSTANT = 1e-12
# A constant is free if a stage changes it by less than this, which is well above round-off.
UNCHANGED = 1e-8


class StageMap:
    """A vector holds this rank's coefficients of the unknown `components`, so weighted that its norm is their rms.

    `groups[entry]` is the place of the entry's solve among `solves`, and `taus` has the stage's length for each solve.
    `potentials` lists the components of each vector potential. All ranks call each method together.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.fields = fields = parts.fields
        self.comm = parts.comm
        self.plan = plan = parts.plan
        if any(TIME in formula.leaves for formula in plan.formulas()) or any(solve.is_forcing for solve in plan.solves):
            raise ProblemError(
                "The equations or the wall conditions depend on time, so there is no steady state. Write them in the "
                "frame that moves with the forcing, or use Simulation."
            )
        joined = {index for system in plan.systems for index in system.coupling.solves}
        joined -= {index for index, solve in enumerate(plan.solves) if solve.is_correction}
        unknown = tuple(solve for index, solve in enumerate(plan.solves) if solve.evolved or index in joined)
        self.solves = unknown or plan.solves
        self.components = [component for solve in self.solves for component in solve.components]
        self._zero = fields.zero_spectrum()
        self._weights = np.array([fields.norm_weights(component) for component in self.components])
        self._length = self._zero.view(float).size
        self.groups = np.repeat(range(len(self.solves)), [len(s.components) * self._length for s in self.solves])
        self._constants = self.pack(fields.transform(np.ones(fields.grid.shape), c) for c in self.components)
        self._probes = self.pack(self._smooth_spectrum(c, 1 + c) for c in self.components)
        self.tau = 1.0
        self.potentials: list[list[int]] = []
        with contextlib.suppress(ProblemError):
            self.potentials = [list(vector.components.values()) for vector in linearise(parts.compilation).potentials]
        self._drifts: list[np.ndarray] | None = None

        self._plain = Stage(parts.stepper.discretisation)
        self._tangent = ExpandedStage(tangent(plan), self._plain, str(parts.options.tangent_backend))
        self._affine: ExpandedStage | None = None
        affine = with_affine_walls(plan)
        if affine.deferred != plan.deferred:
            self._affine = ExpandedStage(affine, self._plain, "numpy")
        self._walls: dict[int, Expansion] = {}

    @property
    def tau(self) -> float:
        """The longest of `taus`. To set it gives all solves the one length."""
        return float(self.taus.max())

    @tau.setter
    def tau(self, length: float) -> None:
        self.taus = np.full(len(self.solves), length)

    def pack(self, spectra: Iterable[np.ndarray]) -> np.ndarray:
        weighted = np.array(list(spectra), self._zero.dtype, order="C")
        weighted *= self._weights
        return weighted.view(float).ravel()

    def unpack(self, vector: np.ndarray) -> Spectra:
        weighted = np.ascontiguousarray(vector).view(self._zero.dtype).reshape(self._weights.shape)
        return dict(zip(self.components, weighted / self._weights, strict=True))

    def read(self) -> np.ndarray:
        return self.pack(map(self.fields.state.read, self.components))

    def read_guess(self) -> np.ndarray:
        self._plain.solve_iterations()
        return self.read()

    def write(self, vector: np.ndarray) -> None:
        for component, spectrum in self.unpack(vector).items():
            self.fields.set_spectrum(component, spectrum)

    def write_with_followers(self, vector: np.ndarray) -> None:
        """Write it, and find the fields without dt that are not in it."""
        self.write(vector)
        if len(self.solves) < len(self.plan.solves):
            self._plain.sweep_updates()
            self.write(vector)

    def taken_from(self, other: "StageMap", vector: np.ndarray) -> np.ndarray:
        """A vector of the same fields on another grid. It is left in the fields of both."""
        other.write(vector)
        copy_state(other.fields, self.fields)
        return self.read()

    def derivative(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Along a periodic axis."""
        spectra = self.unpack(vector)
        return self.pack(self.fields.periodic_derivative(spectra[c], c, axis) for c in self.components)

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """The rms of each solve's part."""
        with np.errstate(all="ignore"):
            return np.sqrt(self.comm.sum(np.bincount(self.groups, abs(vector) ** 2, len(self.solves))))

    def variations(self, vector: np.ndarray) -> np.ndarray:
        """The same, without each component's mean."""
        parts = vector.reshape(len(self.components), self._length)
        ones = self._constants.reshape(parts.shape)
        overlaps, squares = self.comm.sum([(parts * ones).sum(axis=1), (ones * ones).sum(axis=1)])
        return self.sizes((parts - (overlaps / squares)[:, None] * ones).ravel())

    def tails(self, sizes: np.ndarray) -> np.ndarray:
        """[axis, solve] of the state in the fields, relative to its variation, or to `sizes` if they are larger."""
        with np.errstate(all="ignore"):
            measured = self.parts.stepper.discretisation.tails(self.solves)
            return np.nan_to_num(measured.tails / np.maximum(measured.variations, sizes))

    def _image(self, stage: Stage, taus: np.ndarray, vector: np.ndarray, source: np.ndarray | None) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = start = self.unpack(vector)
            if source is not None:
                start = self.unpack(vector + taus[self.groups] * source)
            stage.run(values, start, taus)
            image = self.pack(map(stage.fields.state.read, self.components))
            for drift in self._drifts or ():
                image -= drift * dots(drift, image - vector, self.comm)
            return image

    def _wall_expansions(self, vector: np.ndarray) -> dict[int, Expansion]:
        self.write_with_followers(vector)
        return self._plain.evolution.expansions(self.fields)

    def _stage_near(self, vector: np.ndarray, earlier: Mapping[int, Expansion]) -> Stage:
        """Its wall conditions agree with the true ones at the vector, and have the slopes of any `earlier` ones."""
        if self._affine is None:
            return self._plain
        walls = self._wall_expansions(vector)
        for index, expansion in earlier.items():
            walls[index] = walls[index]._replace(slopes=expansion.slopes)
        self._affine.expand_walls(walls)
        return self._affine

    def with_wall_values(self, vector: np.ndarray) -> np.ndarray:
        """Changed so as to meet the wall conditions and the constraints."""
        taus = np.full(len(self.solves), INSTANT * self.taus.min())
        return self._image(self._stage_near(vector, {}), taus, vector, None)

    def __call__(self, vector: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """The wall conditions' slopes, which precondition them, are those of the last expansion."""
        return self._image(self._stage_near(vector, self._walls), self.taus, vector, source)

    def expand(self, vector: np.ndarray) -> None:
        """Have `change` work about this vector."""
        self.write(vector)
        self._tangent.expand_products()
        if self._affine is not None:
            self._walls = self._wall_expansions(vector)
            self._tangent.expand_walls(self._walls)
        if self._drifts is None:
            self._drifts = self._free_constants()

    def change(self, vector: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """The derivative of P along a change of its argument and of its source."""
        return self._image(self._tangent, self.taus, vector, source)

    def _free_constants(self) -> list[np.ndarray]:
        """Those of vector potentials. They may grow steadily, as a uniform electric field, so P leaves them alone."""
        found = []
        for component in itertools.chain(*self.potentials):
            constant = self._only(component, self._constants)
            constant /= norm(constant, self.comm)
            if norm(self._only(component, self.change(constant) - constant), self.comm) < UNCHANGED:
                found.append(constant)
        return found

    def _only(self, component: int, vector: np.ndarray) -> np.ndarray:
        return np.where(np.repeat(self.components, self._length) == component, vector, 0)

    def uniform_vectors(self) -> list[np.ndarray]:
        """For each component with a dt, the vector in which it is 1 and the others are 0."""
        return [self._only(component, self._constants) for component in range(self.plan.evolved_count)]

    def probe(self, index: int) -> np.ndarray:
        """A smooth vector without symmetries, in one solve's part."""
        return np.where(self.groups == index, self._probes, 0)

    def smooth(self, seed: int) -> np.ndarray:
        """A smooth vector without symmetries, in which each component has a size near 1 that is its own."""
        uniform = np.random.default_rng(seed).uniform
        return self.pack(uniform(0.5, 1) * self._smooth_spectrum(c, uniform(0, 2 * np.pi)) for c in self.components)

    def _smooth_spectrum(self, component: int, first_phase: float) -> np.ndarray:
        fields = self.fields
        places = zip(fields.grid.coordinates().values(), fields.layout.lines, itertools.count(first_phase))
        waves = sum(np.sin(2 * np.pi * (x - line.origin) / line.length + phase) for x, line, phase in places)
        return fields.transform(np.exp(waves / 2), component)

    def rough(self) -> np.ndarray:
        """A vector with some of every mode, which does not depend on the ranks."""
        row, column, line = np.ix_(*(np.arange(part.start, part.stop) for part in self.fields.grid.region))
        # Any large primes scramble the indices.
        numbers = (row * 7919 + column * 104_729 + line * 1_299_709) % 65_521
        return self.pack(self.fields.transform(np.sin((numbers + 31.0 * c) ** 2 % 1009), c) for c in self.components)

    def time_scales(self, vector: np.ndarray) -> TimeScales:
        self.write(vector)
        return TimeScales(self.parts)

    def choose_tau(self, vector: np.ndarray) -> None:
        self.taus = self.time_scales(vector).stage_lengths(len(self.solves))
