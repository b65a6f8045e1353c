"""Find the totals that the equations conserve, and measure them, without knowing their weights.

A total is a weighted sum of the fields that no term changes. Each one makes the Jacobian singular at every state, and
leaves a family of steady states, of which a run reaches the one with the totals of its start. The Jacobian's range
holds just the sources that add to no total. So the totals of a vector are the amounts of the totals' shapes that must
be taken from it, as a source, for the linear equations to have a solution.
"""

import contextlib
from dataclasses import replace

import numpy as np

from fcpde.core.krylov import norm
from fcpde.errors import ProblemError
from fcpde.steady.equations import UNIFORM, SteadyEquations
from fcpde.steady.neutral_part import small_eigenvalues, split
from fcpde.steady.point import MOST_TOTALS, Point
from fcpde.steady.scales import FADED
from fcpde.steady.totals import Totals

# Most eigenvalues of the Jacobian are near -1. A total's is 0, but for the grid's error. One below EXACT is round-off,
# and one up to SLOW is a total's unless a grid that is FINER by this factor has it too, to within AGREEMENT of it.
EXACT = 1e-11
SLOW = 1e-3
FINER = 4 / 3
AGREEMENT = 0.1
# Round-off can reach NOISE, and would agree by chance. So a smaller eigenvalue must agree more closely.
NOISE = 1e-8
CLOSE_AGREEMENT = 3e-3
# Slow modes crowd toward 0 where nothing diffuses, and no grid resolves the last. A total stands apart by this factor.
GAP = 10
# Once a total is held, the eigenvalues of the others may be this many times as large.
MARGIN = 100
# Totals are sought this many scales away from the guess, which may be special, as 0 is for f**2.
NUDGE = 1e-2
# Beyond this many there are totals at each place, which Newton's steps mostly keep by themselves. One of those is held
# once it has drifted by DRIFT of the scales. Their eigenvalues are below UNSOUGHT, which few true modes' ever are.
MOST_SOUGHT = 8
DRIFT = 1e-8
UNSOUGHT = 1e-8
# A measurement whose error is above this fraction of its source is of no use.
WORST_ERROR = 1e-6
# Round-off may leak this fraction of the scales in a stage.
ROUND_OFF = 1e-7


def find_totals(equations: SteadyEquations, near: Point, anchor: np.ndarray) -> None:
    """Have the equations hold each conserved total at its value in `anchor`."""
    stage = equations.stage
    equations.totals = Totals(anchor, equations.comm)
    equations.strictness = 1.0
    F = equations.linearise(near, rescales=True)
    if not stage.plan.evolved_count or not np.isfinite(norm(F, stage.comm)):
        return
    _linearise_nearby(equations, near)
    eigenvalues = small_eigenvalues(equations.apply, _probe(equations), SLOW, stage.comm)
    if not eigenvalues.size:
        return
    is_slow = _are_true(equations, eigenvalues)
    slowest = abs(eigenvalues[is_slow]).min(initial=SLOW)
    equations.strictness = slowest / SLOW
    leaks = abs(eigenvalues[abs(eigenvalues) < slowest / GAP])
    if not leaks.size:
        return
    bound = min(slowest / GAP, max(NOISE, MARGIN * leaks.max()))
    for seed in range(1, 1 + MOST_SOUGHT):
        if not _adds_total(equations, split(equations.apply, _probe(equations, seed), bound, stage.comm).neutral):
            break
    if equations.totals:
        # The shapes bring round-off into a field that is 0, which must not become that field's scale.
        equations.measure_at_least(FADED * equations.sizes)
        _release_pinned_axes(equations, near)
        _estimate_weights(equations)


def measure(equations: SteadyEquations) -> bool:
    """Give the estimate the true totals at the point of the linearisation, and say whether its weights changed."""
    totals = equations.totals
    point = equations.point
    return totals.take(point, totals_of(equations, point.v - totals.anchor), equations.scales, equations.unit)


def totals_of(equations: SteadyEquations, v: np.ndarray) -> np.ndarray:
    """Those of a change of the state."""
    inertia = equations.inertia
    equations.inertia = 0.0
    try:
        while True:
            found = split(equations.apply, equations.response(v), UNSOUGHT, equations.comm)
            if not _adds_total(equations, found.neutral):
                break
    finally:
        equations.inertia = inertia
    if not found.error < WORST_ERROR:
        raise ProblemError(
            f"The totals that the equations conserve cannot be measured: a linear solve stalls at {found.error:.1g}. "
            "The diffusion may be too weak for this grid. Add some, or run a Simulation until it is steady."
        )
    return equations.change_of(found.x).leaks[: len(equations.totals)] * equations.stage.tau


def is_leaking(equations: SteadyEquations, point: Point, strictly: bool = False) -> bool:
    """Whether a total changes at a solution, by more than the grid's error can explain, or `strictly` round-off."""
    if not equations.totals:
        return False
    leak = norm(equations.response(equations.leak(point)), equations.comm) * equations.stage.tau
    if strictly or leak <= ROUND_OFF:
        return leak > ROUND_OFF
    equations.stage.write(point.v)
    return bool(leak > equations.stage.tails(equations.sizes).max())


def _linearise_nearby(equations: SteadyEquations, point: Point) -> None:
    """The state must meet the constraints and the wall conditions, on which conservation may rest."""
    stage = equations.stage
    with contextlib.suppress(ProblemError):
        v = stage.with_wall_values(point.v + NUDGE * stage.smooth(0) * equations.scales)
        if np.isfinite(norm(equations.linearise(Point(v, point.speeds, point.value)), equations.comm)):
            return
    equations.linearise(point)


def _probe(equations: SteadyEquations, seed: int = 1) -> np.ndarray:
    """The response to a source that adds to every total."""
    return equations.response(equations.stage.smooth(seed) * equations.scales)


def _adds_total(equations: SteadyEquations, neutral: np.ndarray) -> bool:
    """Hold one more total, if the neutral part of a split shows one."""
    size = norm(neutral, equations.comm)
    if not size > DRIFT:
        return False
    if len(equations.totals) == MOST_TOTALS:
        raise ProblemError(
            f"The equations conserve more than {MOST_TOTALS} totals that must each be held, as they may where nothing "
            "diffuses along an axis. Add some diffusion, or run a Simulation until it is steady."
        )
    equations.totals.add(equations.change_of(neutral / size).v, equations.scales)
    equations.border()
    return True


def _are_true(equations: SteadyEquations, eigenvalues: np.ndarray) -> np.ndarray:
    """Which of some small eigenvalues are those of slow modes, and not the grid's error in a total's 0."""
    sizes = abs(eigenvalues)
    if sizes.max() < EXACT:
        return np.zeros(len(sizes), dtype=bool)
    try:
        finer = _on_finer_grid(equations)
        theirs = small_eigenvalues(finer.apply, _probe(finer), 2 * SLOW, finer.comm)
    except ProblemError:
        # There is no finer grid, so this one's error is small.
        return sizes > NOISE
    differences = abs(eigenvalues[:, None] - theirs).min(axis=1, initial=np.inf)
    allowed = np.where(sizes > NOISE, AGREEMENT, CLOSE_AGREEMENT) * sizes
    return (sizes > EXACT) & (differences < allowed)


def _on_finer_grid(equations: SteadyEquations) -> SteadyEquations:
    """The same, linearised about the same point."""
    stage = equations.stage
    axes = stage.parts.compilation.problem.domain.axes
    finer = equations.on_grid({coordinate: round(FINER * axis.n) for coordinate, axis in axes.items()})
    v = finer.stage.taken_from(stage, equations.point.v)
    finer.stage.parts.implicit_parts.restore(stage.parts.implicit_parts.values)
    finer.stage.taus = stage.taus
    finer.invariant = equations.invariant
    finer.linearise(replace(equations.point, v=v))
    return finer


def _release_pinned_axes(equations: SteadyEquations, guess: Point) -> None:
    """A state cannot shift along an axis on which the guess's totals vary, as those at each place may."""
    invariant = equations.invariant
    if len(equations.totals) == 1 or not invariant:
        return
    equations.invariant = {}
    equations.border()
    free = {}
    for axis, unit in invariant.items():
        drifts = totals_of(equations, unit * equations.stage.derivative(guess.v, axis))
        if np.linalg.norm(drifts * equations.totals.units(equations.scales)) < UNIFORM:
            free[axis] = unit
    equations.invariant = free
    equations.border()


def _estimate_weights(equations: SteadyEquations) -> None:
    """Make the estimate true for the shapes and for each uniform component. It is then exact for plain means."""
    totals = equations.totals
    scales = equations.scales
    uniform = [vector * scales for vector in equations.stage.uniform_vectors()]
    count = -1
    # A measurement may show one more total, which changes the meaning of the others.
    while count != len(totals):
        count = len(totals)
        measured = [totals_of(equations, vector) for vector in uniform]
    totals.fit([*totals.shapes, *uniform], [*np.eye(count), *measured], scales)
