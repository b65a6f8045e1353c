"""Fields that are another's rate of change, as in a wave equation, and have no wall conditions of their own.

In a mode such a field is a multiple of the other, and so meets that one's conditions. But on the grid its values on
the walls are free, and each of them would pass for a mode.
"""

from fcpde.plan.plan import Plan


def rate_fields(plan: Plan) -> dict[int, int]:
    """By the component f, the g in dt f = a f + b g."""
    free = {solve.components[0] for solve in plan.evolution.solves if not solve.conditions}
    found: dict[int, int] = {}
    for solve in plan.evolution.solves:
        if solve.operator or solve.varying or solve.multiplier is not None or not solve.conditions:
            continue
        (own,) = solve.components
        (right,) = solve.rights
        others = {term.source for term in right.linear} - {own}
        has_plain_terms = not right.products and not any(any(term.orders) for term in right.linear)
        has_own_conditions = all(
            not condition.is_placeholder and all(term.source == own for term in condition.terms)
            for condition in solve.conditions
        )
        if has_plain_terms and has_own_conditions and len(others) == 1 and others <= free:
            found[own] = others.pop()
    return found
