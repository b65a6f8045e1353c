"""Growing modes that cling to a wall, in a layer too thin for any nearby grid to show them."""

from collections.abc import Iterator

import numpy as np

from fcpde.analysis.eigenproblem import Wavenumbers
from fcpde.analysis.spectrum import REMEDY
from fcpde.bases.basis import Basis
from fcpde.bases.line import OUTWARD
from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.plan.wavevectors import Parameters, Wavevectors


def thin_wall_modes(plan: Plan, line: Basis, k: Wavenumbers, parameters: Parameters) -> Iterator[str]:
    """A sentence for each condition that admits exp(-q * distance), with 1 / q below the spacing and 1 / |k|."""
    mode = Wavevectors.repeated(k[ROW], k[COLUMN], 1)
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
                    yield (
                        f"The condition {condition.text} allows a growing mode in a layer of thickness "
                        f"{1 / q.real:.3g}, which is not resolved by the spacing {line.spacing:.3g}. {REMEDY}"
                    )
