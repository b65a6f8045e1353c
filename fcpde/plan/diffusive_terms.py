"""Find the explicit remainder of each field's own diffusion, which a run makes implicit once it holds the step back.

That is whatever the constant of `implicit.py` leaves of a diffusivity that varies, is a matrix, or depends on fields.
The terms are read off the Plan, so it does not matter how the equation was written.
"""

from collections.abc import Iterator
from dataclasses import replace

from fcpde.plan.formula import MEASURED, Formula, Leaf, flattened
from fcpde.plan.plan import Plan
from fcpde.plan.records import Coupling, Orders, Phase, Right, Solve, Sweep, Term
from fcpde.plan.wavevectors import Parameters

# It is 1 among the parameters while a run takes those terms implicitly, and the optional couplings with them.
SWITCH: Leaf = (MEASURED, -1)


def is_switched_on(parameters: Parameters) -> bool:
    return bool(parameters.get(SWITCH))


def active_couplings(plan: Plan, parameters: Parameters) -> list[Coupling]:
    return [coupling for coupling in plan.couplings if is_switched_on(parameters) or not coupling.is_optional]


def total_orders(inner: Orders, outer: Orders) -> Orders:
    return inner[0] + outer[0], inner[1] + outer[1], inner[2] + outer[2]


def has_varying_diffusion(solve: Solve, sweep: Sweep) -> bool:
    """Whether a product holds a component's own second derivative. A vector's mixed ones may be waves, and are none."""
    for component, right in zip(solve.components, solve.rights, strict=True):
        for outer in right.products:
            for source, orders in _derivatives(sweep.products[outer.source], outer, sweep):
                order = sum(orders) if solve.multiplier is None else max(orders)
                if source == component and order > 1:
                    return True
    return False


def diffusive_terms(plan: Plan) -> Phase | None:
    """The evolution with only those terms in its right sides, and the same forms. Couplings keep their own terms."""
    sweep = plan.evolution.sweep
    coupled = [term for coupling in plan.couplings for term in coupling.terms]
    on_grid = {(term.target, term.inner.source) for term in coupled if term.on_grid and any(term.inner.orders)}
    linear = {(term.target, term.inner.source, term.inner.orders) for term in coupled if not term.on_grid}
    products: list[Formula] = []

    def right_of(solve: Solve, component: int, right: Right) -> Right:
        own = [term for term in right.linear if term.source in solve.components and sum(term.orders) > 1]
        own = [term for term in own if (component, term.source, term.orders) not in linear]
        outers = []
        for outer in right.products:
            summands = flattened("add", [sweep.products[outer.source]])
            chosen = [summand for summand in summands if _is_diffusive(summand, outer, solve, plan)]
            if chosen:
                outers.append(replace(outer, source=len(products)))
                products.append(Formula("add", tuple(chosen)) if len(chosen) > 1 else chosen[0])
        return Right(tuple(own), tuple(outers))

    solves = []
    for solve in plan.evolution.solves:
        rights = [Right((), ())] * len(solve.components)
        is_coupled = any((component, component) in on_grid for component in solve.components)
        if has_varying_diffusion(solve, sweep) and not is_coupled:
            rights = [right_of(solve, *pair) for pair in zip(solve.components, solve.rights, strict=True)]
        solves.append(replace(solve, rights=tuple(rights)))
    return Phase(Sweep(sweep.forms, tuple(products)), tuple(solves)) if products else None


def diffusing_solves(diffusion: Phase) -> list[int]:
    return [index for index, solve in enumerate(diffusion.solves) if any(right.products for right in solve.rights)]


def _derivatives(product: Formula, outer: Term, sweep: Sweep) -> Iterator[tuple[int, Orders]]:
    """The component and the whole derivative of each term that a product reads."""
    for index in sorted(product.inputs):
        for term in sweep.forms[index]:
            if not term.gap:
                yield term.source, total_orders(term.orders, outer.orders)


def _is_diffusive(summand: Formula, outer: Term, solve: Solve, plan: Plan) -> bool:
    """First derivatives count too, as in k' f', unless a flow carries them."""
    derivatives = list(_derivatives(summand, outer, plan.evolution.sweep))
    order = max((sum(orders) for source, orders in derivatives if source in solve.components), default=0)
    flows = {component for other in plan.solves if other.multiplier is not None for component in other.components}
    is_carried = any(source in flows and orders == outer.orders for source, orders in derivatives)
    return order > 1 or (order == 1 and not is_carried)
