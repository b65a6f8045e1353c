"""Growing modes that cling to a wall, in a layer too thin for any nearby grid to show them."""

import numpy as np

from fcpde.analysis.eigenproblem import Eigenproblem
from fcpde.bases.line import OUTWARD
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.wavevectors import Wavevectors


def thin_wall_mode(plan: Plan, problem: Eigenproblem) -> str | None:
    """What to say of such a mode, if there is one."""
    if problem.wave is not None:
        return None
    if (found := _in_one_field(plan, problem)) is not None:
        return found
    # Conditions that are nonlinear or join several fields leave no closed form, but the Galerkin method shows the mode.
    joins_fields = any(len({term.source for term in c.terms}) > 1 for solve in plan.solves for c in solve.conditions)
    has_wall_field = any(solve.reduction is not None for solve in plan.solves)
    if (plan.deferred or joins_fields or has_wall_field) and (growth := problem.growth_beyond_grid()):
        return f"A wall condition drives a mode that grows at a rate of over {growth:.2g}, and is not resolved"
    return None


def _in_one_field(plan: Plan, problem: Eigenproblem) -> str | None:
    """A condition may admit exp(-q * distance), with 1 / q below the spacing and 1 / |k|."""
    line = problem.line
    parameters = problem.parameters
    mode = Wavevectors.repeated(problem.k[ROW], problem.k[COLUMN], 1)
    for solve in plan.evolution.solves:
        for condition in solve.conditions:
            own = [term for term in condition.terms if term.source in solve.components]
            if not solve.layered or len({term.source for term in own}) != 1:
                continue
            # sum of c_n (d/dz)^n exp(-q * distance) = 0, where d/dz = outward * q
            c = np.zeros(1 + max(term.orders[LINE] for term in own), dtype=complex)
            for term in own:
                c[term.orders[LINE]] += mode.symbol(term, parameters)[0] * OUTWARD[condition.side] ** term.orders[LINE]
            for q in np.roots(c[::-1]):
                # Diffusion gives it a rate in proportion to q^2 - k^2.
                if q.real * line.spacing > 1 and (q**2).real > mode.gamma[0] ** 2:
                    return (
                        f"The condition {condition.text} allows a growing mode in a layer of thickness "
                        f"{1 / q.real:.3g}, which is not resolved"
                    )
    return None
