"""Warn of initial values that are too rough for collocation.

The continuation amplifies what the grid does not resolve next to a wall. Diffusion soon hides that from the checks of a
run, but by then the field's mean is wrong. From a spike, a step or an array of random numbers,
the total heat between insulating walls can then be wrong even in sign. So `set` and `add` warn before the first step if
a value's tail across the walls is above 0.5%. With the Galerkin method, which is the default, such values keep their
mean to round-off.
"""

from collections.abc import Collection

from fcpde.core.fields import Fields
from fcpde.core.resolution import Tails
from fcpde.plan.records import LINE

# Of a field's variation, and of its size, which may be mostly an offset.
HIGHEST_TAIL = 0.005
ROUND_OFF = 1e-10


def warn_if_rough(fields: Fields, measured: Tails, components: Collection[int]) -> None:
    tails = measured.tails[LINE]
    variations = measured.variations
    for index, solve in enumerate(fields.plan.evolution.solves):
        is_rough = tails[index] > HIGHEST_TAIL * variations[index] + ROUND_OFF * measured.sizes[index]
        if is_rough and solve.layered and set(solve.components) & set(components):
            fields.comm.warn(
                f"The value for {solve.name} is under-resolved along {fields.plan.axes[LINE].name}. From values so "
                "rough, collocation can be far off, even in the mean. Smooth them, use more points, or leave out "
                "`discretisation`, whose default keeps the mean."
            )
