"""Newton's method with GMRES, in a trust region. If that stalls, backward Euler steps that grow into Newton's."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.optimize

from fcpde.core.krylov import LeastSquares, least_squares, norm
from fcpde.errors import ProblemError
from fcpde.steady.conservation import find_totals, is_leaking, measure
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.point import Point
from fcpde.steady.poles import has_pole_between
from fcpde.steady.scales import FADED
from fcpde.steady.time_scales import SPREAD
from fcpde.steady.totals import Totals

# Of the scaled residual: what is aimed for, and what is accepted once round-off keeps it from falling.
TOLERANCE = 1e-10
ROUND_OFF = 1e-7
# GMRES leaves at most this fraction of a residual.
LOOSEST = 0.03
MOST_STEPS = 50
MOST_PSEUDO_STEPS = 200
MOST_SHRINKINGS = 12
# Newton's method has stalled if this many steps do not halve the residual.
PATIENCE = 5
# Without fast terms, the residual after a step is seldom this many times the step's length.
STEEP = 10
# A corrector takes at most this many steps, or three times as many while it learns the weights of totals.
CORRECTOR_STEPS = 8
# The time scales and the totals are judged at a guess, and judged again this often if the result belies them.
MOST_REVISIONS = 3
# A scale that is this many times both the guess's and the result's size would hide the result's error.
ASTRAY = 10
# Of what the linear model foretells, a step must gain the first. Below the second the trust region shrinks, and above
# the third it grows, as is usual for such regions.
LEAST_GAIN = 1e-3
POOR_GAIN = 0.25
GOOD_GAIN = 0.7
# Backward Euler steps aim to leave this fraction of their residual. Newton's method takes over below NEAR, or once
# they are LONG stages long. They give up if they have become SHORT times as long as the first.
LEFT_BY_PSEUDO_STEP = 0.4
NEAR = 1e-5
LONG = 1e4
SHORT = 1e-12


@dataclass
class Iteration:
    """`report` is given the residuals after each step, and may raise to end the search."""

    equations: SteadyEquations
    report: Callable[[list[float]], None] = lambda residuals: None
    residuals: list[float] = field(default_factory=list)
    # The residuals since the last that had a reason to rise; the last rise by a measurement; the trust region's radius.
    _falling: list[float] = field(default_factory=list, init=False)
    _rise: float = field(default=np.inf, init=False)
    _radius: float = field(default=np.inf, init=False)

    @property
    def long_steps(self) -> int:
        """The number of steps before the one from which the next would converge, were there no round-off."""
        return sum(size**2 > TOLERANCE for size in self._falling)

    def _start_step(self, point: Point, rescales: bool) -> tuple[np.ndarray, float]:
        equations = self.equations
        F = equations.linearise(point, rescales)
        size = norm(F, equations.comm)
        # Off a branch, the derivative by its parameter spoils a measurement in proportion to the residual.
        can_measure = np.isfinite(size) and (equations.direction is None or size < ROUND_OFF)
        if equations.totals and can_measure:
            measure(equations)
            F = equations.border()
            measured = norm(F, equations.comm)
            # A rise that does not shrink from one measurement to the next is their round-off.
            if measured > 2 * size and not self._rise / 3 < measured < ROUND_OFF:
                self._falling = []
                self._rise = measured
            size = measured
        self.residuals.append(size)
        self.report(self.residuals)
        return F, size

    def _left_after(self, point: Point, trial: Point) -> np.ndarray:
        """The scaled F at the end of a step. It is infinite beyond a pole."""
        F = self.equations.evaluate(trial)
        if np.isfinite(norm(F, self.equations.comm)) and not has_pole_between(self.equations, point, trial):
            return F
        return np.full(len(F), np.inf)

    def newton(self, point: Point, is_corrector: bool = False) -> Point | None:
        """None if it stalls. A corrector starts near a solution, so it keeps the scales and gives up sooner."""
        equations = self.equations
        tolerance = TOLERANCE * equations.strictness
        most_steps = MOST_STEPS
        tries = MOST_SHRINKINGS
        if is_corrector:
            most_steps = 3 * CORRECTOR_STEPS if equations.totals else CORRECTOR_STEPS
            tries = 2
        self._radius = self._rise = np.inf
        self._falling = []
        for _ in range(most_steps):
            F, size = self._start_step(point, rescales=not is_corrector)
            earlier = self._falling
            is_round_off = size <= ROUND_OFF and earlier and size > earlier[-1] / 3
            if size <= tolerance or is_round_off:
                return equations.without_idle_speeds(point)
            has_stalled = len(earlier) >= PATIENCE and size > earlier[-PATIENCE] / 2
            if has_stalled or not np.isfinite(size):
                return None
            self._falling.append(size)
            # In proportion to the residual, this keeps the convergence quadratic. The last step need only get there.
            linear_tolerance = min(LOOSEST, max(size / 10, 0.3 * tolerance / size))
            trial = self._step(point, F, linear_tolerance, tries)
            if trial is None:
                return equations.without_idle_speeds(point) if size <= ROUND_OFF else None
            point = trial
        return None

    def _step(self, point: Point, F: np.ndarray, tolerance: float, tries: int) -> Point | None:
        """One within the trust region, which it adapts."""
        equations = self.equations
        size = norm(F, equations.comm)
        model = least_squares(equations.apply, -F, tolerance, equations.comm)
        for _ in range(tries):
            x, length, predicted = hook_step(model, self._radius)
            trial = point.plus(1.0, equations.change_of(x))
            left = self._left_after(point, trial)
            gain = (size - norm(left, equations.comm)) / max(size - predicted, 1e-300)
            if gain > LEAST_GAIN:
                if gain < POOR_GAIN:
                    self._radius = length / 2
                elif gain > GOOD_GAIN:
                    self._radius = max(self._radius, 3 * length)
                return trial
            if not length > 0:
                break
            is_whole = length < 0.99 * self._radius
            if is_whole and size > ROUND_OFF:
                corrected = self._back_in_valley(point, trial, left, length)
                if corrected is not None:
                    self._falling = []
                    return corrected
            self._radius = length / 3
        return None

    def _back_in_valley(self, point: Point, trial: Point, left: np.ndarray, length: float) -> Point | None:
        """Fast terms make a steep, curved valley of the residual. A good step leaves it, but only by a short way."""
        equations = self.equations
        if not STEEP * length < norm(left, equations.comm) < np.inf:
            return None
        x, back, _ = hook_step(least_squares(equations.apply, -left, LOOSEST / STEEP, equations.comm))
        corrected = trial.plus(1.0, equations.change_of(x))
        if back < length / 2 and norm(self._left_after(point, corrected), equations.comm) < np.inf:
            return corrected
        return None

    def pseudo_transient(self, point: Point, rate: float) -> Point | None:
        """Each step is one of Newton's on a backward Euler step, at first of the length 1 / rate."""
        equations = self.equations
        inertia = rate
        try:
            for _ in range(MOST_PSEUDO_STEPS):
                equations.inertia = inertia
                equations.anchor = point.v
                F, size = self._start_step(point, rescales=True)
                if not (NEAR <= size < np.inf and 1 / (LONG * equations.stage.tau) <= inertia <= rate / SHORT):
                    break
                x = least_squares(equations.apply, -F, LOOSEST, equations.comm).solution()[0]
                trial = point.plus(1.0, equations.change_of(x))
                # What one step leaves of the residual measures how nonlinear the step is.
                left = norm(self._left_after(point, trial), equations.comm) / size
                if left < 1:
                    point = trial
                # A damped controller, with bounds on each change.
                inertia *= float(np.clip((left / LEFT_BY_PSEUDO_STEP) ** 0.7, 0.2, 4))
        finally:
            equations.inertia = 0.0
        return self.newton(point)

    def _search(self, guess: Point) -> Point | None:
        """The fields' scales remember how large they have been, but must not remember a search that went astray."""
        equations = self.equations
        stage = equations.stage
        first = len(self.residuals)
        remembered = equations.largest
        point = self.newton(guess)
        if point is None and np.isfinite(self.residuals[first]):
            equations.largest = remembered
            # The fastest terms are those of the solve with the shortest stage.
            rate = stage.time_scales(guess.v).slow * stage.taus.min() / stage.tau
            point = self.pseudo_transient(guess, max(rate, 1 / stage.tau))
        if point is None:
            equations.largest = remembered
        elif (FADED * equations.largest > ASTRAY * np.maximum(remembered, stage.sizes(point.v))).any():
            equations.largest = remembered
            point = self.newton(point)
        return point

    def converged(self, guess: Point) -> Point:
        """The steady state with the guess's totals. Raises a ProblemError if none is found."""
        equations = self.equations
        stage = equations.stage
        equations.choose_tau(guess)
        start = guess
        for revision in range(MOST_REVISIONS):
            find_totals(equations, start, guess.v)
            point = self._search(start)
            if point is not None:
                is_doubtful = is_leaking(equations, point, strictly=not revision)
            elif equations.totals and not revision:
                # Terms that vanish near the guess feign totals. They are sought again where a free search ends.
                equations.totals = Totals(guess.v, equations.comm)
                point = self._search(start)
                is_doubtful = True
            if point is None:
                raise self._failure()
            taus = stage.taus
            stage.choose_tau(point.v)
            if not is_doubtful and abs(np.log(stage.taus / taus)).max() < np.log(SPREAD) / 2:
                return point
            start = Point(point.v, point.speeds, point.value)
        if point is not None and not is_doubtful:
            return point
        raise ProblemError(
            f"There is no steady state of {self._names()}: a total of the fields changes at a rate that no change of "
            "them affects. Balance the sources against the fluxes through the walls."
        )

    def _names(self) -> str:
        return ", ".join(solve.name for solve in self.equations.stage.solves)

    def _failure(self) -> ProblemError:
        if not np.isfinite(self.residuals[0]):
            return ProblemError(
                "The equations are not finite at the guess, which by default is 0. Give a `guess` at which they are."
            )
        shown = [f"{residual:.1e}" for residual in self.residuals]
        if len(shown) > 16:
            shown[10:-5] = ["..."]
        return ProblemError(
            f"Newton's method does not converge for {self._names()}. Its residuals were {', '.join(shown)}. There may "
            "be no solution at these parameters. Give a closer `guess`, such as the end of a run; or start from "
            "parameters at which the problem is easier, and use `follow`; or use more points."
        )


def hook_step(model: LeastSquares, radius: float = np.inf) -> tuple[np.ndarray, float, float]:
    """The best x of at most this length, after Viswanath (2007); its length; and its residual."""
    damping = 0.0
    if np.linalg.norm(model.coordinates()) > radius:
        highest = np.log(np.linalg.norm(model.loads * model.singular_values) / radius) + 1
        # exp(-700) is about the smallest float. scipy keeps the function in a cycle, so that must not hold the basis.
        damping = np.exp(scipy.optimize.brentq(_excess_length, -700, highest, (model, radius)))
    x, residual = model.solution(damping)
    return x, float(np.linalg.norm(model.coordinates(damping))), float(residual)


def _excess_length(log_damping: float, model: LeastSquares, radius: float) -> float:
    return float(np.linalg.norm(model.coordinates(np.exp(log_damping)))) - radius
