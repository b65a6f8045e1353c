"""Stewart's Krylov-Schur method on the shifted inverse, in passes that each add to the modes found so far.

Those modes are *locked*: they stay at the head of the basis, so a pass sees only the others. One start finds only one
mode of a multiple rate, and one shift only the rates of about its own size. So passes differ in both.

A pass ends when no *Ritz value*, an approximate eigenvalue, could be among the leading ones within its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from fcpde.core.krylov import Arnoldi, dots
from fcpde.errors import ProblemError
from fcpde.steady.ranking import TIE, RateAndVector, leading_eigenvectors, lowest_rank, ranks
from fcpde.steady.shifted_inverse import ShiftedInverse

MOST_RESTARTS = 60
# Many weakly damped waves take too long to tell apart. After this many restarts with enough modes in hand, a Ritz value
# is taken as it stands. After twice as many, among undamped waves, it must lead by more than its error.
PATIENCE = 4
# The basis has this many vectors besides three for each mode.
SPARE_VECTORS = 40
STEPS_BETWEEN_TESTS = 4
# One shift tells apart the rates of up to this many times its size.
FAR = 30
# The linear solves are this much more accurate than the modes.
INNER_FACTOR = 1e-2


class UnsettledError(Exception):
    """The search has done the work that it was allowed."""


@dataclass(frozen=True)
class Band:
    """The sizes of the rates that a pass at this shift answers for."""

    shift: float
    least: float
    most: float


@dataclass(frozen=True)
class RitzValues:
    """`margins` are their errors. A true eigenvalue of a normal operator lies within that distance of each."""

    values: np.ndarray
    margins: np.ndarray
    rates: np.ndarray
    shift: float

    def rank_bound(self, side: int) -> np.ndarray:
        """The highest rank within each margin for the `side` 1, and the lowest for -1."""
        # 1 / z takes the disc about a value to another disc, unless it holds 0.
        radii = side * self.margins
        squares = abs(self.values) ** 2 - radii**2
        with np.errstate(all="ignore"):
            growth = self.shift * (1 - (self.values.real - radii) / squares)
        return np.where(squares > 0, growth - TIE * abs(self.rates.imag), side * np.inf)


class KrylovSchur:
    """It raises `UnsettledError` after `most_stages`. If that is finite, it never lowers its standard instead."""

    def __init__(
        self, inverse: ShiftedInverse, count: int, tolerance: float, most_stages: float, report: Callable[[float], None]
    ) -> None:
        self._inverse = inverse
        self._count = count
        self._tolerance = tolerance
        self._most_stages = inverse.stages + most_stages
        self._report = report
        # A times locked[j] is the sum over i of A_locked[i, j] locked[i].
        self._locked = np.zeros((0, 0))
        self._A_locked = np.zeros((0, 0))
        self._rates = np.zeros(0, dtype=complex)
        self.steps = 0
        self.passes = 0

    def apply(self, x: np.ndarray) -> np.ndarray:
        if self._inverse.stages > self._most_stages:
            raise UnsettledError
        self.steps += 1
        return self._inverse.apply(x, INNER_FACTOR * self._tolerance)

    def modes(self) -> list[RateAndVector]:
        shift = self._inverse.shift
        found = leading_eigenvectors(self._locked_inverse(), lambda values: shift * (1 - 1 / values), self._count)
        return [(rate, vector @ self._locked) for rate, vector in found]

    def could_take_a_twin(self) -> bool:
        """Whether a further mode with one of the rates found would change the leading rates."""
        return bool(self._beats(self._rates, lowest_rank(self._rates, self._count)).any())

    def _beats(self, rates: np.ndarray, bar: float) -> np.ndarray:
        return ranks(rates) > bar + self._tolerance * abs(rates - self._inverse.shift)

    def _locked_inverse(self) -> np.ndarray:
        shift = self._inverse.shift
        return shift * np.linalg.inv(shift * np.eye(len(self._A_locked)) - self._A_locked)

    def _process(self, start: np.ndarray) -> Arnoldi:
        locked = self._locked.reshape(len(self._rates), len(start))
        for _ in range(2):
            start = start - dots(locked, start, self._inverse.comm) @ locked
        first = len(locked)
        process = Arnoldi(self.apply, start, first + 3 * self._count + SPARE_VECTORS, self._inverse.comm)
        if process.most < max(first, self._count) + 2 * STEPS_BETWEEN_TESTS:
            raise ProblemError(f"The search for {self._count} modes needs too much memory on this grid. Ask for fewer.")
        process.basis[first] = process.basis[0]
        process.basis[:first] = locked
        process.H[:first, :first] = self._locked_inverse()
        process.count = first
        return process

    def _ritz_values(self, process: Arnoldi) -> RitzValues:
        active = slice(len(self._locked), process.count)
        values, vectors = scipy.linalg.eig(process.H[active, active])
        margins = abs(process.H[process.count, active] @ vectors)
        return RitzValues(values, margins, self._inverse.rates(values), self._inverse.shift)

    def run_pass(self, start: np.ndarray, band: Band, fewest_steps: int) -> bool:
        """Lock what joins the leading modes, and say whether anything did. The inverse must have the band's shift."""
        self.passes += 1
        process = self._process(start)
        last_step = self.steps + fewest_steps
        errors: list[float] = []
        waited = 0
        while len(errors) < MOST_RESTARTS:
            goes_on = process.extend()
            is_full = process.count == process.most
            if goes_on and not is_full and (self.steps < last_step or process.count % STEPS_BETWEEN_TESTS):
                continue
            ritz = self._ritz_values(process)
            is_converged = (ritz.margins <= self._tolerance * abs(ritz.values)) & (abs(ritz.rates) >= band.least)
            known = np.concatenate([self._rates, ritz.rates[is_converged]])
            is_new = is_converged & (ranks(ritz.rates) >= lowest_rank(known, self._count))
            is_new &= self._beats(ritz.rates, lowest_rank(self._rates, self._count))
            could_lead = ~is_converged & self._could_lead(ritz, known, band, waited)
            if not goes_on or (len(known) >= self._count and not could_lead.any()):
                self._lock(process, ritz, is_new)
                return bool(is_new.any())
            with np.errstate(all="ignore"):
                next_error = float((ritz.margins / abs(ritz.values))[~is_converged].min(initial=1.0))
            self._report(next_error)
            if is_full:
                errors.append(next_error)
                if len(known) >= self._count and np.isinf(self._most_stages):
                    waited += 1
                self._restart(process, ritz, is_new, could_lead)
        raise ProblemError(
            f"The search for the leading modes does not converge. Its errors were "
            f"{', '.join(f'{error:.1e}' for error in errors[:: MOST_RESTARTS // 6])}. Many modes may have nearly the "
            "largest growth rate. Ask for fewer modes, or use a coarser grid."
        )

    def _could_lead(self, ritz: RitzValues, known: np.ndarray, band: Band, waited: int) -> np.ndarray:
        """Which Ritz values may yet join the leading ones of the `known` rates."""
        bar = lowest_rank(known, self._count)
        is_surely_above = ritz.rank_bound(-1) > bar
        is_above = ranks(ritz.rates) > bar
        if waited >= 2 * PATIENCE and _has_ties(known):
            is_above = is_surely_above.copy()
        # Modes that are slower than those in hand converge sooner, and are always waited for.
        sizes = abs(ritz.rates)
        is_slower = sizes < abs(known[ranks(known) >= bar]).max(initial=0)
        is_above |= is_slower & (ritz.rank_bound(1) > bar)
        if waited < PATIENCE:
            # So is any that, within its error, could grow or come first.
            is_above |= ritz.rank_bound(1) > max(bar, min(0, lowest_rank(known, 1)))
        # Far beyond the shift lie also the Ritz values that are on their way to a constraint's 0.
        is_above = np.where(sizes > FAR * band.shift, is_surely_above, is_above)
        return is_above & (band.least <= sizes) & (sizes <= band.most)

    def _restart(self, process: Arnoldi, ritz: RitzValues, is_new: np.ndarray, could_lead: np.ndarray) -> None:
        """Keep the better half."""
        surely = np.nan_to_num(ritz.rank_bound(-1), nan=-np.inf)
        order = np.lexsort((-abs(ritz.values), -surely, ~could_lead, ~is_new))
        better_half = order[: len(order) // 2]
        self._keep(process, ritz, np.isin(range(len(order)), better_half))

    def _keep(self, process: Arnoldi, ritz: RitzValues, is_kept: np.ndarray) -> None:
        """Shorten the basis to the Schur vectors of some Ritz values."""
        first = len(self._locked)
        active = slice(first, process.count)
        H = process.H
        T, Z = _sorted_schur(H[active, active], ritz.values, is_kept)
        kept = slice(first, first + len(T))
        coupling = H[:first, active] @ Z
        last_row = H[process.count, active] @ Z
        process.basis[kept] = Z.T @ process.basis[active]
        process.basis[kept.stop] = process.basis[process.count]
        H[:, first:] = 0
        H[:first, kept] = coupling
        H[kept, kept] = T
        H[kept.stop, kept] = last_row
        process.count = kept.stop

    def _lock(self, process: Arnoldi, ritz: RitzValues, is_new: np.ndarray) -> None:
        if not is_new.any():
            return
        self._keep(process, ritz, is_new)
        count = process.count
        self._A_locked = self._inverse.shift * (np.eye(count) - np.linalg.inv(process.H[:count, :count]))
        self._locked = process.basis[:count].copy()
        self._rates = np.linalg.eigvals(self._A_locked).astype(complex)


def _has_ties(rates: np.ndarray) -> bool:
    """Whether modes of different frequencies share a growth rate, as they do without diffusion."""
    growth_gaps = abs(rates.real[:, None] - rates.real)
    frequency_gaps = abs(abs(rates.imag[:, None]) - abs(rates.imag))
    return bool((growth_gaps < TIE * frequency_gaps).any())


def _sorted_schur(H: np.ndarray, values: np.ndarray, is_kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and Z with H Z = Z T, for the eigenvalues that are kept. A real H keeps its pairs whole."""
    T, Z = scipy.linalg.schur(H)
    triangular = T if np.iscomplexobj(T) else scipy.linalg.rsf2csf(T, Z)[0]
    places = scipy.optimize.linear_sum_assignment(abs(np.diag(triangular)[:, None] - values))[1]
    reorder = scipy.linalg.get_lapack_funcs("trsen", (T,))
    T, Z, *_, count, _, _, _ = reorder(is_kept[places], T, Z, job="N")
    return T[:count, :count], Z[:, :count]
