"""Growing modes that cling to a wall, in a layer too thin for any nearby grid to show them."""

import numpy as np

from fcpde.analysis.dense.eigenproblem import Eigenproblem
from fcpde.bases.line import OUTWARD
from fcpde.plan.records import LINE


def thin_wall_mode(problem: Eigenproblem) -> str | None:
    """What to say of such a mode, if there is one."""
    plan = problem.plan
    found = _in_one_field(problem)
    if found or LINE in problem.waves:
        return found
    # Conditions that are nonlinear or join several fields leave no closed form, but the Galerkin method shows the mode.
    joins_fields = any(len({term.source for term in c.terms}) > 1 for solve in plan.solves for c in solve.conditions)
    has_wall_field = any(solve.reduction is not None for solve in plan.solves)
    if plan.deferred or joins_fields or has_wall_field:
        growth = problem.growth_beyond_grid()
        if growth:
            return f"A wall condition drives a mode that grows at a rate of over {growth:.2g}, and is not resolved"
    return None


def _in_one_field(problem: Eigenproblem) -> str | None:
    """A condition may admit exp(-q * distance), with 1 / q below the spacing and 1 / |k|."""
    for solve in problem.plan.evolution.solves:
        for condition in solve.conditions:
            own = [term for term in condition.terms if term.source in solve.components]
            if not solve.layered or len({term.source for term in own}) != 1:
                continue
            # sum of c_n (d/dz)^n exp(-q * distance) = 0, where d/dz = outward * q
            c = np.zeros(1 + max(term.orders[LINE] for term in own), dtype=complex)
            for term in own:
                order = term.orders[LINE]
                c[order] += problem.symbol(term) * OUTWARD[condition.side] ** order
            for q in np.roots(c[::-1]):
                # Diffusion gives it a rate in proportion to q^2 - k^2.
                if q.real * problem.line.spacing > 1 and (q**2).real > problem.wavevector.gamma[0] ** 2:
                    return (
                        f"The condition {condition.text} allows a growing mode in a layer of thickness "
                        f"{1 / q.real:.3g}, which is not resolved"
                    )
    return None
