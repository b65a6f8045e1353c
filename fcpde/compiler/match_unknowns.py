"""Pair each equation without dt with a field, so that the orders of the pairs add up to as much as they can.

That sum is the order of the whole system. It tells an equation of first order from a definition, however either is
written: Eq(s, v.diff(z)) is for s if v has another equation, and for v if s has.
"""

from dataclasses import dataclass

import numpy as np

from fcpde.compiler.groups import Row
from fcpde.compiler.read_conditions import Declared
from fcpde.compiler.space import Jet, Space, is_uniform

# The score of a field that an equation lacks: far below any sum of orders.
ABSENT = -1e6


@dataclass(frozen=True)
class Matching:
    """By the index of each row without dt: the `jets` of its unknown fields, and the one of `fields` it is for."""

    jets: dict[int, list[Jet]]
    fields: dict[int, int]

    def order(self, index: int) -> int:
        """That of a row in its own field."""
        return highest_order(self.jets[index], self.fields[index])

    def block(self, index: int) -> set[int]:
        """The rows that a row needs and that need it, itself included."""
        return {other for other in self._needed_by(index) if index in self._needed_by(other)}

    def _needed_by(self, index: int) -> set[int]:
        owners = {field: row for row, field in self.fields.items()}
        found = {index}
        while new := {owners.get(jet.field, index) for row in found for jet in self.jets[row]} - found:
            found |= new
        return found

    def rows_of_first_order(self) -> list[int]:
        return [index for index in self.fields if self.order(index) == 1]

    def fields_of(self, indices: set[int]) -> set[int]:
        return {self.fields[index] for index in indices}


def highest_order(jets: list[Jet], field: int) -> int:
    """-1 if none of them is of the field."""
    return max((sum(jet.orders) for jet in jets if jet.field == field), default=-1)


def jets_of_condition(condition: Declared, space: Space) -> list[Jet]:
    return space.jets_in(space.rewriting(condition.expression))


def is_held_on_both_sides(fields: set[int], axis: int, conditions: list[Declared], space: Space) -> bool:
    """Whether each wall of an axis has a condition that holds one of the fields."""
    own = [row for row in conditions if space.axis_of(row.wall) == axis]
    return len({row.wall for row in own if any(jet.field in fields for jet in jets_of_condition(row, space))}) == 2


def match_unknowns(rows: list[Row], space: Space) -> Matching:
    known = {jet.field for row in rows for jet in row.terms.jets(space) if jet.time} | set(space.reductions)
    steady = {index: row.terms.jets(space) for index, row in enumerate(rows) if not row.terms.rates(space)}
    # Each mean has a definition, which follows the declared equations.
    for mean in reversed(space.reductions):
        holders = [index for index, jets in steady.items() if Jet(mean) in jets]
        if holders and not is_uniform(space.fields[mean]) and space.reductions[mean].side is None:
            del steady[holders[-1]]
    jets = {index: [jet for jet in own if jet.field not in known] for index, own in steady.items()}
    jets = {index: own for index, own in jets.items() if own}
    if not any(sum(jet.orders) == 1 for own in jets.values() for jet in own):
        return Matching(jets, {})

    import scipy.optimize  # slow to import

    indices = list(jets)
    fields = sorted({jet.field for own in jets.values() for jet in own})
    orders = np.array([[highest_order(jets[index], field) for field in fields] for index in indices])
    pairs = zip(*scipy.optimize.linear_sum_assignment(np.where(orders < 0, ABSENT, orders), maximize=True), strict=True)
    return Matching(jets, {indices[row]: fields[column] for row, column in pairs if orders[row, column] >= 0})
