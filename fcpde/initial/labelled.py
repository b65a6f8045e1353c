"""Put the axes of a labelled array, such as xarray's, in the order of the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcpde.errors import ProblemError


def axis_names(value: Any) -> list[str]:
    """There are none if the array has no labels, or only those that xarray makes up."""
    labels = getattr(value, "dims", None)
    if not isinstance(labels, tuple):
        return []
    names = [str(label) for label in labels]
    return [] if names == [f"dim_{axis}" for axis in range(len(names))] else names


def in_grid_order(value: Any, axes: Sequence[str], rank: int, role: str) -> Any:
    """Each of the `rank` indices of a vector or tensor is a list, or a further axis of any name.

    An unlabelled value is left alone. A tensor may have one further axis of 9, as in an output file.
    """
    if rank and isinstance(value, list | tuple):
        return [in_grid_order(component, axes, rank - 1, role) for component in value]
    names = axis_names(value)
    if not names:
        return value
    further = [name for name in names if name not in axes]
    is_paired = rank == 2 and [np.shape(value)[names.index(name)] for name in further] == [9]
    if sorted(names) != sorted([*further, *axes]) or (len(further) != rank and not is_paired):
        needed = ", ".join([*axes, *["one for the components"] * rank])
        raise ProblemError(
            f"{role} has the axes ({', '.join(names)}), but the field needs ({needed}), in any order. Pick one entry "
            "of a further axis, as with .isel(time=-1), or rename an axis, as with .rename(lon='x')."
        )
    ordered = np.asarray(value).transpose([names.index(name) for name in (*further, *axes)])
    return ordered.reshape(3, 3, *ordered.shape[1:]) if is_paired else ordered
