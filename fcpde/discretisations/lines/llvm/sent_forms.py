"""Which forms the line pass sends, and which the plane pass finds as horizontal derivatives of those."""

from dataclasses import dataclass
from typing import NamedTuple

from fcpde.plan.plan import Plan
from fcpde.plan.records import COLUMN, ROW, Form, Sweep

# The coefficients of a form, by source and orders.
Terms = dict[tuple[int, tuple[int, ...]], float]


class Derivative(NamedTuple):
    """factor * (the derivative along `axis` of form number `form`)"""

    form: int
    axis: int
    factor: float


@dataclass(frozen=True)
class SentForms:
    """`sent[slot]` is the number of the form in that slot of the exchange array. The others are sums of parts."""

    sent: tuple[int, ...]
    derived: dict[int, list[Derivative]]

    @staticmethod
    def of(sweep: Sweep, plan: Plan) -> "SentForms":
        solenoidal = {c for solve in plan.solves if solve.multiplier is not None for c in solve.components}
        terms = {index: _terms(form) for index, form in enumerate(sweep.forms)}
        derived: dict[int, list[Derivative]] = {}
        highest_orders = {index: max((sum(orders) for _, orders in terms[index]), default=0) for index in terms}
        for index in sorted(terms, key=lambda index: -highest_orders[index]):
            others = {other: terms[other] for other in terms if other != index and other not in derived}
            is_needed = any(part.form == index for parts in derived.values() for part in parts)
            parts = _parts(terms[index], others, solenoidal)
            if parts and not is_needed:
                derived[index] = parts
        return SentForms(tuple(index for index in terms if index not in derived), derived)


def _terms(form: Form) -> Terms:
    """Nothing, unless every coefficient is a plain number, and no term is of a gap."""
    terms: Terms = {(term.source, term.orders): term.coefficient.value for term in form}
    is_plain = len(terms) == len(form) and all(term.coefficient.operation == "number" for term in form)
    if is_plain and all(terms.values()) and not any(term.gap for term in form):
        return terms
    return {}


def _parts(wanted: Terms, forms: dict[int, Terms], solenoidal: set[int]) -> list[Derivative]:
    left = dict(wanted)
    parts = []
    for index, terms in forms.items():
        for axis in ROW, COLUMN:
            # Two first derivatives drop the Nyquist mode, which a second keeps. Solenoidal fields have none.
            if any(orders[axis] % 2 and source not in solenoidal for source, orders in terms):
                continue
            raised = {
                (source, (*orders[:axis], orders[axis] + 1, *orders[axis + 1 :])): value
                for (source, orders), value in terms.items()
            }
            factors = {left.get(key, 0) / value for key, value in raised.items()}
            if len(factors) == 1 and 0 not in factors:
                parts.append(Derivative(index, axis, factors.pop()))
                left = {key: value for key, value in left.items() if key not in raised}
    return [] if left else parts
