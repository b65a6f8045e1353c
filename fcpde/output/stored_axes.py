"""The axes in a checkpoint, and Galerkin coefficients that were written on another machine."""

from dataclasses import asdict
from typing import Any

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.bases.galerkin import COSINES, GalerkinLine, times
from fcpde.bases.line import Line
from fcpde.plan.plan import Plan

HOW_PRODUCTS_ARE_FORMED = "over_integrates", "padding"


def axis_records(plan: Plan) -> list[dict[str, Any]]:
    records = []
    for axis in plan.axes:
        assert isinstance(axis.line, Line | GalerkinLine)
        records.append({"name": axis.name if axis.present else None, **asdict(axis.line)})
        for key in HOW_PRODUCTS_ARE_FORMED:
            records[-1].pop(key, None)
    return records


def line_from(record: dict[str, Any], own: Basis) -> Basis:
    """How products are formed has no bearing on the coefficients, so that is taken from the reader's `own` axis."""
    arguments = {key: value for key, value in record.items() if key != "name"}
    if "positions" not in record:
        is_same_size = isinstance(own, Line) and own.points == record["points"]
        return Line(**arguments, padding=own.padding if isinstance(own, Line) and is_same_size else None)
    over_integrates = isinstance(own, GalerkinLine) and own.over_integrates
    return GalerkinLine(tuple(arguments.pop("positions")), **arguments, over_integrates=over_integrates)


def eigenfunction_table(line: Basis) -> np.ndarray | None:
    """The wavenumbers of a Galerkin line in units of one over its length, and then its cosines at each point."""
    return np.vstack([line.functions.wavenumbers, line.functions.values]) if isinstance(line, GalerkinLine) else None


def in_own_eigenfunctions(spectrum: np.ndarray, space: int, line: Basis, table: np.ndarray) -> np.ndarray:
    """Another LAPACK may mix eigenfunctions that have nearly the same wavenumber, so a file holds its own."""
    assert isinstance(line, GalerkinLine)
    if np.array_equal(table, np.asarray(eigenfunction_table(line))):
        return spectrum
    change = table[1:].T @ line.functions.inverse.T
    if space != COSINES:
        change = change * line.functions.wavenumbers / np.append(np.inf, table[0, 1:])[:, None]
    return np.concatenate([times(spectrum[:, : line.points], change), spectrum[:, line.points :]], axis=-1)


def have_same_points(one: Basis, other: Basis) -> bool:
    """Whether two axes are equal but for their discretisation."""
    if type(one) is type(other):
        return one == other
    is_alike = (one.points, one.matching) == (other.points, other.matching)
    return is_alike and bool(abs(one.coordinates() - other.coordinates()).max() <= 1e-6 * one.spacing)
