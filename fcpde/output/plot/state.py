"""Draw the present state of a simulation."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import COMPONENT, COMPONENT_PAIR, Measurement, Shape, summed
from fcpde.diagnostics.quantities import Mean, Quantity, as_quantity
from fcpde.errors import ProblemError
from fcpde.language.axes import Periodic
from fcpde.language.expressions import ExpressionLike, components, shorten
from fcpde.language.problem import Problem
from fcpde.output.plot.figure import deliver
from fcpde.output.plot.panels import Source, panels_of
from fcpde.output.plot.planes import choose_plane
from fcpde.output.plot.sheet import Sheet
from fcpde.parallel.communicator import Communicator

# In characters. An expression that is too long for the title of each panel goes into the heading.
LONGEST_TITLE = 20
LONGEST_NAME = 80


def plot_state(problem: Problem, evaluator: Evaluator, time: float | None, quantities: Any, path: Any) -> Figure:
    """All ranks call it, and each gets the figure. A steady state has no `time`."""
    periodic = [str(symbol) for symbol, axis in problem.domain.axes.items() if isinstance(axis, Periodic)]
    if quantities is None:
        quantities = _fields(problem)
    if not isinstance(quantities, Mapping):
        quantities = {None: quantities}
    heading = [] if time is None else [f"t = {time:g}"]
    sources = []
    for title, quantity in quantities.items():
        measurement = as_quantity(quantity).bind(evaluator).with_paired_indices()
        name = shorten(measurement.describe(), LONGEST_NAME) if title is None else str(title)
        if measurement.shape.dimensions.keys() <= {COMPONENT, COMPONENT_PAIR}:
            heading.append(f"{name} = {_numbers(measurement)}")
            continue
        source = _source(name, measurement, periodic, evaluator.grid.comm)
        if title is None and measurement.shape.position:
            # A component's name goes before the position.
            stem = shorten(measurement.describe().rsplit(" at ", 1)[0], LONGEST_NAME)
            source = replace(source, name=stem, shape=measurement.shape)
        if title is None and len(source.name) > LONGEST_TITLE:
            heading.insert(0, source.name)
            source = replace(source, name="")
        sources.append(source)
    if not sources:
        raise ProblemError(
            "There is nothing to draw: give a field, a slice, a profile or a spectrum. Read a number with evaluate."
        )
    panels, left_out = panels_of(sources, periodic)
    return deliver(Sheet(panels, left_out, [",  ".join(heading)]).figure, path, evaluator.grid.comm)


def _numbers(measurement: Measurement) -> str:
    numbers = ", ".join(f"{value:.5g}" for value in measurement.local().flat)
    return f"({numbers})" if measurement.shape.dimensions else numbers


def _fields(problem: Problem) -> dict[str, ExpressionLike | Quantity]:
    """Those of the domain that this problem solves for. One that is uniform is shown as a number."""
    domain = problem.domain
    sides = [side for equation in problem.equations for side in (equation.lhs, equation.rhs)]
    found = {}
    for name, field in domain.fields.items():
        if field in domain.random_forcings:
            continue
        used = [part for part in components(field) if any(side.has(part) for side in sides)]
        if len(used) == len(components(field)):
            found[name] = field
        else:
            found |= {part.name: part for part in used}
    return found | {name: Mean(field) for name, field in found.items() if not field.has(*domain.axes)}


def _source(name: str, measurement: Measurement, periodic: Collection[str], comm: Communicator) -> Source:
    shape = measurement.shape
    if not set("xyz") <= shape.dimensions.keys():
        whole = measurement.whole(comm)
        return Source(name, Shape(shape.dimensions), lambda _: whole)
    # The ranks exchange only the plane.
    values = measurement.local()
    plane = choose_plane(values, shape, periodic, comm)
    held = shape.region[plane.axis - 3]
    section = np.zeros(plane.shape.sizes, values.dtype)
    if held.start <= plane.index < held.stop:
        section[plane.shape.region] = values.take(plane.index - held.start, plane.axis - 3)
    section = summed(section, comm)
    return Source(name, plane.shape, lambda _: section)
