"""Decide from a declaration which linear terms are stiff enough to repay the cost of making them implicit.

Fields that drive each other through linear terms form a set, whose terms become implicit together. `print(sim.plan)`
lists them at its end. The choice is made once, with the declared values of the parameters, by comparing the longest
stable explicit step with the time scale of the set's longest waves.

They are implicit if their explicit limit is, for a step that is:

- Adaptive: below 1/100 of that time scale, or 1/1000 if a field has no diffusion; less still on large grids, where the
  cost is higher.
- Fixed: below that and below `dt`; or below `dt` / 8, if `dt` resolves the time scale.

So ordinary MHD keeps its cheap solve. A linear term that could be part of a product, as `300 * g` could of `T * g`, is
not chosen: it would depend on the zero of T. Nor is a uniform speed that carries all fields alike, if the step adapts:
a moving frame takes that out exactly.

Where a coupling needs an iteration, this choice only makes it optional. `stiffness.py` has the last word during the
run, when it is known what else limits the step. So for terms that only damp, the time scale is that of diffusion.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcpde.compiler.compilation import Compilation
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.diffusive_terms import has_varying_diffusion, total_orders
from fcpde.plan.formula import Leaf
from fcpde.plan.frame import FIRST_DERIVATIVES, carried_components, frame_axes
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, CoupledTerm, Coupling
from fcpde.schemes import SCHEMES, Scheme
from fcpde.stepping.amplification import FrozenStep, spectral_radius
from fcpde.stepping.frozen_coefficients import FIRST_FORM, FrozenCoefficients

# An accurate step is about this share of the time scale of the longest waves.
ACCURATE_SHARE = 0.1
# Waves that nothing damps must be followed for ever, and implicit steps damp them. So the gain must be this much more.
UNDAMPED_MARGIN = 10
# A fixed step this many times the explicit limit was not meant to be explicit, unless it is inaccurate as well.
FIXED_STEP_MARGIN = 8
# A field that relaxes this many times as fast as the others change only follows them.
SEPARATION = 100
# Of an eigenvalue, relative to the largest.
ROUND_OFF = 1e-13
# Odd, so that both walls and the middle are among them.
SAMPLED_HEIGHTS = 7


def stiff_couplings(
    compilation: Compilation, scheme: Scheme, step: float | None, cost_of: Callable[[Plan, Coupling], float]
) -> tuple[Coupling, ...]:
    """Those to be implicit, each with the reason. `step` is the fixed step, if there is one."""
    if not scheme.is_implicit:
        return ()
    if scheme.name == "imex35":
        # The margins above suit the stability limit of imex3. With a longer one, stiff waves would stay explicit.
        scheme = SCHEMES["imex3"]
    found = []
    for coupling in compilation.couplings:
        cost = cost_of(compilation.plan, coupling)
        if not coupling.reason and np.isfinite(cost):
            with np.errstate(all="ignore"):
                coupling = replace(coupling, reason=_reason(compilation, coupling, scheme, step, cost))
        found.append(coupling)
    return tuple(coupling for coupling in found if coupling.reason)


def iterated_couplings(
    compilation: Compilation, scheme: Scheme, step: float | None, cost_of: Callable[[Plan, Coupling], float]
) -> tuple[Coupling, ...]:
    """As `stiff_couplings`, for a discretisation that iterates. Varying diffusion has a better preconditioner apart."""
    evolution = compilation.plan.evolution
    varying = [solve.components for solve in evolution.solves if has_varying_diffusion(solve, evolution.sweep)]

    def is_other(term: CoupledTerm) -> bool:
        is_own = any(term.target in own and term.inner.source in own for own in varying)
        order = sum(total_orders(term.inner.orders, term.outer))
        return not is_own or order < (1 if term.on_grid else 2)

    marked = [coupling for coupling in compilation.couplings if coupling.reason]
    others = [coupling for coupling in compilation.couplings if not coupling.reason]
    others = [replace(old, terms=tuple(filter(is_other, old.terms)), is_optional=True) for old in others]
    candidates = (*marked, *(coupling for coupling in others if coupling.terms))
    if step is not None:
        # Beyond their limit, a fixed step has no cheaper choice.
        return stiff_couplings(replace(compilation, couplings=candidates), scheme, step, lambda *_: 1.0)
    return stiff_couplings(replace(compilation, couplings=candidates), scheme, step, cost_of)


def _rate_to_follow(matrices: np.ndarray) -> float:
    """The fastest rate of some waves, but for those that die out far sooner than the others change."""
    rates = np.linalg.eigvals(matrices).ravel()
    rates = rates[abs(rates) > ROUND_OFF * abs(rates).max()]
    rates = rates[np.argsort(abs(rates))]
    is_far_faster = abs(rates[1:]) > SEPARATION * abs(rates[:-1])
    for slow in np.flatnonzero(is_far_faster):
        if (rates[slow + 1 :].real < -abs(rates[slow + 1 :].imag)).all():
            return float(abs(rates[slow]))
    return float(abs(rates).max(initial=0))


def _only_damp(matrices: np.ndarray) -> bool:
    rates = np.linalg.eigvals(matrices)
    return bool((rates.real + abs(rates.imag) <= ROUND_OFF * abs(rates).max()).all())


def without_uniform_advection(compilation: Compilation) -> Compilation:
    """With no such terms in the couplings that it could have, unless those were marked."""
    left_to_frame = _uniform_advection(compilation)
    couplings = []
    for coupling in compilation.couplings:
        terms = tuple(term for term in coupling.terms if coupling.reason or term not in left_to_frame)
        if terms:
            couplings.append(replace(coupling, terms=terms))
    return replace(compilation, couplings=tuple(couplings))


def _uniform_advection(compilation: Compilation) -> list[CoupledTerm]:
    """The terms c df/dx, if each evolved f has just one, all with the same c, and a frame can move along x."""
    terms = [term for coupling in compilation.couplings for term in coupling.terms if term.target == term.inner.source]
    found = []
    for axis in frame_axes(compilation.plan):
        advective = [term for term in terms if tuple(np.add(term.inner.orders, term.outer)) == FIRST_DERIVATIVES[axis]]
        carries_all = sorted(term.target for term in advective) == carried_components(compilation.plan)
        speeds = {term.inner.coefficient.digest for term in advective}
        if carries_all and len(speeds) == 1 and advective[0].inner.coefficient.is_constant:
            found += advective
    return found


def _sampled_points(plan: Plan, leaves: set[Leaf]) -> np.ndarray:
    """Frozen points without forms. They are spread along each axis on which the cells or these leaves vary."""
    places = [np.zeros(1)] * FIRST_FORM
    for axis in {LINE, *plan.walled_axes}:
        line = plan.axes[axis].line
        is_uniform = ("coordinate", axis) not in leaves and (line.resolution(line.coordinates()) == 1).all()
        count = 1 if is_uniform else SAMPLED_HEIGHTS
        places[axis] = line.coordinates()[np.linspace(0, line.points - 1, count).round().astype(int)]
    # Along the diagonal of a box with corners.
    return np.array(np.broadcast_arrays(*places))


def _reason(compilation: Compilation, coupling: Coupling, scheme: Scheme, step: float | None, cost: float) -> str:
    """Empty if the terms should stay explicit."""
    plan = compilation.plan
    leaves = {leaf for term in coupling.terms for leaf in term.inner.coefficient.leaves}
    if any(kind not in ("parameter", "coordinate") for kind, _ in leaves):
        return ""
    row, column, line = (axis.line for axis in plan.axes)
    layout = Layout((row, column, line))
    frozen = FrozenCoefficients(plan, layout, compilation.declared_leaves, Communicator(), lambda: np.zeros(0))
    points = _sampled_points(plan, leaves)
    solves = [plan.solves[index] for index in coupling.solves if plan.solves[index].evolved]
    own = [component for solve in solves for component in solve.components]
    terms = frozen.coupled_by([coupling], points)[..., own, :][..., own]
    diffusion = frozen.diffusion(points)[..., own]
    projector = frozen.projector(plan.evolution, points)[..., own, :]
    whole = terms - diffusion[..., None] * projector[..., own]
    if not np.isfinite(whole).all():
        return ""
    slow = _rate_to_follow(whole[:, frozen.waves.are_longest])
    if coupling.is_optional and _only_damp(whole[:, frozen.waves.are_longest]):
        slow = min(slow, diffusion[:, frozen.waves.are_longest].min() or slow)
    if not slow > 0:
        return ""

    worthwhile = ACCURATE_SHARE / slow / cost
    if not all(solve.has_operator for solve in solves):
        worthwhile /= UNDAMPED_MARGIN
    fastest = spectral_radius(terms).max()

    def is_stable(step: float) -> bool:
        return step * fastest < 0.5 or FrozenStep(scheme, terms, None, diffusion, projector[..., own]).is_stable(step)

    if step is None:
        return "" if is_stable(worthwhile) else "they are stiff"
    limit = min(step, worthwhile)
    if step * slow < 1:
        limit = max(limit, step / FIXED_STEP_MARGIN)
    return "" if is_stable(limit) else "dt is beyond their explicit limit"
