"""The first stage of an implicit scheme, as a map whose fixed points are the steady states.

With D the implicit terms, N the others and s an added source, the map P solves

    (1 + tau D) P(v) + grad q = v + tau (N(v) + s),

with the wall conditions. So P(v) - v is the rate of change of v, preconditioned by the solve. Equations without dt that
are solved together take one sweep of their iteration, and nonlinear wall conditions one step of Newton's method. The
derivative of P is the same stage, with each product replaced by its expansion to first order. Fields whose time scales
are far apart have stages of different lengths tau.
"""

import contextlib
import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np

from fcpde.compiler.linearise import linearise
from fcpde.diagnostics.health import resolution_of
from fcpde.errors import ProblemError
from fcpde.fields.line_fields import LineFields
from fcpde.plan.formula import TIME
from fcpde.plan.records import Solve
from fcpde.plan.taylor import Taylor
from fcpde.simulation.parts import Parts
from fcpde.solvers.phase import PhaseSolver
from fcpde.solvers.tensor.scalar import ScalarSolver
from fcpde.steady.krylov import dots, norm
from fcpde.steady.time_scales import stage_lengths
from fcpde.stepping.amplification import spectral_radius

# The expanded stage is affine. A change of this many scales keeps the round-off of its constant part out of a product.
AMPLITUDE = 1e3
# A stage of this share of the usual length only meets the wall conditions.
INSTANT = 1e-12


class StageMap:
    """A vector holds this rank's coefficients of the unknown `components`, so weighted that its norm is their rms.

    `groups[entry]` is the place of the entry's solve among `solves`, and `taus` has the stage's length for each solve.
    All ranks call each method together.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts, self.fields, self.comm, self.plan = parts, parts.fields, parts.fields.comm, parts.fields.plan
        plan, together = self.plan, {index for each in self.plan.systems for index in each.coupling.solves}
        if any(TIME in formula.leaves for formula in plan.formulas()) or any(solve.is_forcing for solve in plan.solves):
            raise ProblemError(
                "The equations or the wall conditions depend on time, so there is no steady state. Write them in the "
                "frame that moves with the forcing, or use Simulation."
            )
        self.solves: Sequence[Solve] = [
            s for i, s in enumerate(plan.solves) if s.evolved or i in together
        ] or plan.solves
        self.components = [component for solve in self.solves for component in solve.components]
        self._zero = np.zeros_like(self.fields.state.read(0))
        self._weights = [self.fields.norm_weights(component) for component in self.components]
        self._length = self._zero.view(float).size
        self.groups = np.repeat(
            np.arange(len(self.solves)), [len(each.components) * self._length for each in self.solves]
        )
        self._constants = self.pack(
            [self.fields.transform(np.ones(self.fields.grid.shape), c) for c in self.components]
        )
        self.tau = 1.0
        # The components of each vector potential.
        self.potentials: list[list[int]] = []
        with contextlib.suppress(ProblemError):
            self.potentials = [list(each.components.values()) for each in linearise(parts.compilation).potentials]
        self._drifts: list[np.ndarray] | None = None
        self._taylor = Taylor()

    @property
    def tau(self) -> float:
        """The longest of `taus`. To set it gives all solves the one length."""
        return float(self.taus.max())

    @tau.setter
    def tau(self, length: float) -> None:
        self.taus = np.full(len(self.solves), length)

    def pack(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        parts = (
            np.ascontiguousarray(each * weights, self._zero.dtype)
            for each, weights in zip(spectra, self._weights, strict=True)
        )
        return np.concatenate([each.view(float).ravel() for each in parts])

    def unpack(self, vector: np.ndarray) -> list[np.ndarray]:
        parts = np.ascontiguousarray(vector).view(self._zero.dtype).reshape(len(self.components), *self._zero.shape)
        return [each / weights for each, weights in zip(parts, self._weights, strict=True)]

    def read(self) -> np.ndarray:
        return self.pack([self.fields.state.read(component) for component in self.components])

    def write(self, vector: np.ndarray) -> None:
        for component, spectrum in zip(self.components, self.unpack(vector), strict=True):
            self.fields.set_spectrum(component, spectrum)

    def derivative(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Along a periodic axis."""
        pairs = zip(self.unpack(vector), self.components, strict=True)
        return self.pack([self.fields.periodic_derivative(spectrum, component, axis) for spectrum, component in pairs])

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """The rms of each solve's part."""
        with np.errstate(all="ignore"):
            return np.sqrt(self.comm.sum(np.bincount(self.groups, abs(vector) ** 2, len(self.solves))))

    def variations(self, vector: np.ndarray) -> np.ndarray:
        """The same, without each component's mean."""
        parts, ones = (each.reshape(len(self.components), self._length) for each in (vector, self._constants))
        overlaps, squares = self.comm.sum([(parts * ones).sum(axis=1), (ones * ones).sum(axis=1)])
        return self.sizes((parts - (overlaps / squares)[:, None] * ones).ravel())

    def tails(self, sizes: np.ndarray) -> np.ndarray:
        """[axis, solve] of the state in the fields, relative to its variation, or to `sizes` if they are larger."""
        with np.errstate(all="ignore"):
            measured = resolution_of(self.fields, self.solves).tails()
            return np.asarray(np.nan_to_num(measured.tails / np.maximum(measured.variations, sizes)))

    def write_with_followers(self, vector: np.ndarray) -> None:
        """Write it, and find the fields without dt that are not in it."""
        self.write(vector)
        if len(self.solves) < len(self.plan.solves):
            self._sweep_updates()
            self.write(vector)

    def _sweep_updates(self) -> None:
        updates = self.parts.stepper.phases[1:]
        with np.errstate(all="ignore"):
            for phase in updates:
                phase.prepare(0.0, 0.0, self.fields)
            for phase in updates:
                phase.sweep(0.0, self.fields)

    def _stage(
        self, taus: np.ndarray, vector: np.ndarray, source: np.ndarray | None, taylor: Taylor | None
    ) -> np.ndarray:
        self.write(vector)
        self.fields.taylor = taylor
        try:
            with np.errstate(all="ignore"):
                self._sweep_updates()
                if self.plan.evolved_count:
                    self._evolve(taus, vector if source is None else vector + taus[self.groups] * source)
                image = self.read()
                for drift in self._drifts or ():
                    image -= drift * dots(drift, image - vector, self.comm)
                return image
        finally:
            self.fields.taylor = None

    def _evolve(self, taus: np.ndarray, start: np.ndarray) -> None:
        evolution = self.parts.stepper.phases[0]
        solves = self.plan.evolution.solves
        steps = taus[: len(solves)] / self.parts.stepper.scheme.diagonal
        evolution.prepare_apart(0.0, steps.tolist(), self.fields)
        lengths = np.repeat(taus[: len(solves)], [len(solve.components) for solve in solves])
        spectra = np.array(self.unpack(start)[: len(lengths)])
        evolution.first_stage(spectra, lengths.reshape(-1, *[1] * self._zero.ndim), 0.0, self.fields)

    def _with_wall_conditions(self, vector: np.ndarray, earlier: Taylor) -> Taylor:
        """Expanded about a state's own values. To meet them exactly, a long stage would search far from the state."""
        evolution = self.parts.stepper.phases[0]
        if not self.plan.deferred or not isinstance(evolution, PhaseSolver):
            return Taylor()
        self.write_with_followers(vector)
        return evolution.wall_expansions(cast(LineFields, self.fields), earlier)

    def with_wall_values(self, vector: np.ndarray) -> np.ndarray:
        """Changed so as to meet the wall conditions and the constraints."""
        taus = np.full(len(self.solves), INSTANT * self.taus.min())
        return self._stage(taus, vector, None, self._with_wall_conditions(vector, Taylor()) or None)

    def __call__(self, vector: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """The wall conditions' slopes, which precondition them, are those of the last expansion."""
        return self._stage(self.taus, vector, source, self._with_wall_conditions(vector, self._taylor) or None)

    def expand(self, vector: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """P(vector), about which `change` then works."""
        self._taylor = self._with_wall_conditions(vector, Taylor())
        self._base = vector
        self._source = np.zeros_like(vector) if source is None else source
        self._image = self._stage(self.taus, vector, source, self._taylor)
        if self._drifts is None:
            self._drifts = self._free_constants()
            return self.expand(vector, source) if self._drifts else self._image
        return self._image

    def _free_constants(self) -> list[np.ndarray]:
        """Those of vector potentials. They may grow steadily, as a uniform electric field, so P leaves them alone."""
        found, places = [], np.repeat(self.components, self._length)
        for component in itertools.chain(*self.potentials):
            constant = np.where(places == component, self._constants, 0)
            constant /= norm(constant, self.comm)
            unit = np.full(len(constant), norm(np.where(places == component, self._image, 0), self.comm) or 1.0)
            if norm(np.where(places == component, self.change(constant, None, unit) - constant, 0), self.comm) < 1e-8:
                found.append(constant)
        return found

    def change(self, vector: np.ndarray, source: np.ndarray | None, scales: np.ndarray) -> np.ndarray:
        """The derivative of P along a change of its argument and of its source. `scales` has one for each entry."""
        size = norm(vector / scales, self.comm)
        if source is not None:
            size += norm(self.taus[self.groups] * source / scales, self.comm)
        if not size > 0:
            return vector * size
        factor = AMPLITUDE / size
        total = self._source if source is None else self._source + factor * source
        return (self._stage(self.taus, self._base + factor * vector, total, self._taylor) - self._image) / factor

    def probe(self, index: int) -> np.ndarray:
        """A smooth vector without symmetries, in one solve's part."""
        spectra = [self._smooth_spectrum(component, 1 + component) for component in self.components]
        return np.where(self.groups == index, self.pack(spectra), 0)

    def smooth(self, seed: int) -> np.ndarray:
        """A smooth vector without symmetries, in which each component has a size near 1 that is its own."""
        random = np.random.default_rng(seed)
        return self.pack(
            [random.uniform(0.5, 1) * self._smooth_spectrum(c, random.uniform(0, 2 * np.pi)) for c in self.components]
        )

    def _smooth_spectrum(self, component: int, first_phase: float) -> np.ndarray:
        fields = self.fields
        places = zip(fields.grid.coordinates().values(), fields.layout.lines, itertools.count(first_phase))
        waves = sum(np.sin(2 * np.pi * (x - line.origin) / line.length + phase) for x, line, phase in places)
        return fields.transform(np.exp(waves / 2), component)

    def uniform_vectors(self) -> list[np.ndarray]:
        """For each component with a dt, the vector in which it is 1 and the others are 0."""
        places = np.repeat(self.components, self._length)
        return [np.where(places == component, self._constants, 0) for component in range(self.plan.evolved_count)]

    def rough(self) -> np.ndarray:
        """A vector with some of every mode, which does not depend on the ranks."""
        fields = self.fields
        row, column, line = np.ix_(*(np.arange(part.start, part.stop) for part in fields.grid.region))
        numbers = (row * 7919 + column * 104_729 + line * 1_299_709) % 65_521
        return self.pack([fields.transform(np.sin((numbers + 31.0 * c) ** 2 % 1009), c) for c in self.components])

    def choose_tau(self, vector: np.ndarray) -> None:
        """The time of the slowest diffusion at a state, for all the solves whose own time is not far from it."""
        rate = self.rates(vector)[0]
        self.tau = 1 / rate
        if count := len(self.plan.evolution.solves):
            self.taus[:count] = stage_lengths(self.plan, self.parts.frozen, self._frozen_terms, rate)

    def rates(self, vector: np.ndarray) -> tuple[float, float, float]:
        """At a state: the slowest diffusion, and the other terms' rates in the longest and the fastest undamped waves.

        Each is 1 if the equations have no time scale.
        """
        parts = self.parts
        self.write(vector)
        parts.implicit_parts.forget()
        parts.implicit_parts.update()
        if not self.plan.evolved_count:
            return 1.0, 1.0, 1.0
        parts.stepper.begin()
        frozen = parts.frozen
        points = frozen.extreme_points(0.0, 0.0)
        with np.errstate(all="ignore"):
            terms = frozen.explicit(points) + (frozen.coupled(points) if self.plan.couplings else 0)
            self._frozen_terms = terms
            explicit, diffusion = np.nan_to_num(spectral_radius(terms), posinf=0), frozen.diffusion(points)
        # With a longer stage than this, an implicit term that makes waves grow would make the solve singular.
        scalars = [solver for solver in parts.stepper.phases[0].solvers if isinstance(solver, ScalarSolver)]
        growth = max([frozen.fastest_growth(), *(solver.fastest_growth() for solver in scalars)])
        slow, damping = (
            float(explicit[:, frozen.waves.are_longest].max()),
            max(frozen.slowest_diffusion(), 2 * growth),
        )
        fast = float(np.where(explicit > diffusion.min(axis=-1), explicit, 0).max())
        slow = max(slow if slow > 1e-200 else 0.0, damping) or (fast if fast > 1e-200 else 1.0)
        return damping or slow, slow, max(slow, fast)
