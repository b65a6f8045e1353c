"""The axes in a checkpoint."""

from collections.abc import Sequence
from typing import Any

from fcpde.bases.basis import BASES, Basis
from fcpde.plan.plan import Plan

# Points this share of the smallest spacing apart are the same but for round-off.
SAME_POINT = 1e-6


def _arguments(basis: Basis) -> dict[str, Any]:
    return {key: getattr(basis, key) for key in basis.recorded}


def axis_records(plan: Plan) -> list[dict[str, Any]]:
    names = [axis.name if axis.present else None for axis in plan.axes]
    return [{"name": name, **_arguments(axis.line)} for name, axis in zip(names, plan.axes, strict=True)]


def basis_from(record: dict[str, Any], own: Basis) -> Basis:
    """The reader's `own` basis, if that differs at most in how it forms products."""
    arguments = {key: value for key, value in record.items() if key != "name"}
    # JSON has made lists of the tuples.
    arguments |= {key: tuple(value) for key, value in arguments.items() if isinstance(value, list)}
    if arguments == _arguments(own):
        return own
    (kind,) = [kind for kind in BASES if arguments.keys() <= set(kind.recorded)]
    return kind(**arguments)


def have_same_points(records: Sequence[dict[str, Any]], plan: Plan) -> bool:
    """Whether stored axes are the Plan's, but for their discretisation."""

    def is_same(record: dict[str, Any], own: Basis) -> bool:
        stored = basis_from(record, own)
        if type(stored) is type(own) or (stored.points, stored.matching) != (own.points, own.matching):
            return stored is own
        return bool(abs(stored.coordinates() - own.coordinates()).max() <= SAME_POINT * stored.spacing)

    return all(is_same(record, axis.line) for record, axis in zip(records, plan.axes, strict=True))
