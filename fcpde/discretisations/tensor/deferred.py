"""The border of deferred wall conditions in a box with corners. `core/deferred.py` has its Newton iteration.

Besides those of a channel, these are deferred: a derivative along the wall, as in an oblique flux, a second derivative
across it, and a sum of tangential components. Each condition is tested against the functions along its wall.

The corners join the modes along a wall, so each iteration of GMRES runs the solves. Its preconditioner divides each
condition by its *gain*: the response to its own placeholder's lowest mode. That suffices where a condition holds its
placeholder's own value or slope. Conditions that are linear, with constant coefficients, are then inverted by their
influence matrix, for each periodic wavenumber. Each new step costs a solve for each point around the walls.

Where a wall switches from a given value to a given slope the flux is infinite, and the error is of first order.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fcpde.arrays import inverse_or_nan, put, xp
from fcpde.bases.line import OUTWARD
from fcpde.core.borders import WORST_CONDITION, Respond, add_to
from fcpde.core.deferred import DeferredBorder, OnWalls
from fcpde.core.fields import Fields, Spectra
from fcpde.core.krylov import Operator
from fcpde.core.solver import Reader, Solver
from fcpde.discretisations.tensor.face_data import Faces
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.discretisations.tensor.placeholder_faces import DeferredData, PlaceholderFaces
from fcpde.plan.records import Deferred, Form, Term

# Of an influence matrix. That serves four walls of 256 points in a square, and of 128 in a duct.
MOST_COLUMNS = 1100


class FaceBorder(DeferredBorder):
    """Its coefficients are as in `PlaceholderFaces`."""

    most_vectors = 200
    data: DeferredData
    _fields: TensorFields

    def __init__(
        self, conditions: Sequence[Deferred], fields: TensorFields, traced: Sequence[Solver[Any]] = ()
    ) -> None:
        self._layout = PlaceholderFaces(conditions, fields)
        self.data = DeferredData(conditions, self._layout, fields)
        super().__init__(conditions, fields, traced, self.data.edges)
        is_linear = np.array([condition.is_linear for condition in conditions])
        self._linear_entries = np.flatnonzero(self._layout.spread(is_linear))

    def reset(self) -> None:
        """`find_responses` makes all its tables."""

    def find_responses(self, respond: Respond) -> None:
        layout = self._layout
        self._respond = respond
        self._traced_tables = [solver.tables(0.0) for solver in self._traced]
        self._lowest = []
        for index, span in enumerate(layout.spans):
            unit = put(self.data.zero(), (0, span.start + layout.faces[index].exists.argmax()), 1)
            self._lowest.append(self._changes(unit)[index])
        self._inverses = None
        if 0 < len(self._linear_entries) * (layout.phases.max() + 1) <= MOST_COLUMNS:
            self._inverses = self._inverse_influence()

    def _inverse_influence(self) -> np.ndarray | None:
        layout = self._layout
        entries = self._linear_entries
        pairs = zip(self._conditions, self._lowest, strict=True)
        slopes = [np.full(traces.shape, float(condition.is_linear)) for condition, traces in pairs]
        scaled = self._by_gains(slopes)
        columns = []
        for entry in entries:
            unit = put(self.data.zero(), (layout.phases == 0, entry), 1)
            s = layout.admissible(unit)
            image = scaled(self._change_of_residual(slopes, self._changes(s))) + (unit - s)
            columns.append(layout.by_wavenumber(image[:, entries]))
        matrices = np.stack(columns, axis=-1)
        if layout.phases.any():
            # The response to a sine is that to a cosine, moved by a quarter of a wave.
            cosines, sines = np.split(matrices, 2, axis=1)
            matrices = np.block([[cosines, -sines], [sines, cosines]])
        inverses = inverse_or_nan(matrices)
        if np.einsum("mji,mij->m", abs(inverses), abs(matrices)).max() <= WORST_CONDITION:
            return inverses
        if self._is_linear:
            raise self._undetermined()
        return None

    def impose(self, fields: Fields, data: np.ndarray, time: float, components: Iterable[int]) -> None:
        self._solve_traced(fields, time)
        self._impose_from(self._traces(fields.state.read, self.data.zero()), fields, data, time, components)

    def impose_at_start(self, fields: Fields, data: np.ndarray, time: float, components: Iterable[int]) -> None:
        self._solve_traced(fields, time)
        self._impose_from(self.traces(fields), fields, data, time, components)

    def _impose_from(
        self, first: OnWalls, fields: Fields, data: np.ndarray, time: float, components: Iterable[int]
    ) -> None:
        response = self._response(self._newton(first, data, time))
        add_to(fields, {component: response[component] for component in components})

    def _response(self, s: np.ndarray) -> Spectra:
        data: dict[int, Faces] = {}
        for condition, face, own in zip(self._conditions, self._layout.faces, self._layout.apart(s), strict=True):
            data.setdefault(condition.solve, {})[face.key] = self._fields.with_edges(own, face.space, face.axis)
        found = self._respond({}, data)
        for solver, tables in zip(self._traced, self._traced_tables, strict=True):
            found = swept(solver, tables, {}, found)
        return found

    def _places(self, index: int) -> list[np.ndarray]:
        return self._layout.faces[index].places

    def traces(self, fields: Fields) -> OnWalls:
        return self._traces(fields.state.read, None)

    def _changes(self, s: np.ndarray) -> OnWalls:
        return self._traces(self._response(s).__getitem__, s)

    def _traces(self, read: Reader, s: np.ndarray | None) -> OnWalls:
        """Of fields that were solved for with the data s, if that is known.

        On an edge the other wall may overrule those data, so a condition reads its own placeholder from s itself.
        """
        found = []
        for index, (condition, face) in enumerate(zip(self._conditions, self._layout.faces, strict=True)):
            wall = face.axis, face.side, face.space
            traces = [self._fields.form_on_wall(read, form, *wall) for form in condition.traces]
            if s is not None and face.may_be_overruled:
                overruled = self._layout.apart(s)[index] - self._fields.form_on_wall(read, face.terms, *wall)
                factors = [self._factor_on(face.leading, form) for form in condition.traces]
                traces = [trace + factor * overruled for trace, factor in zip(traces, factors, strict=True)]
            found.append(face.values(xp.stack(traces)))
        return found

    def _factor_on(self, term: Term, form: Form) -> float:
        return sum(self._fields.factor(own) for own in form if (own.source, own.orders) == (term.source, term.orders))

    def _coefficients(self, values: OnWalls) -> np.ndarray:
        faces = self._layout.faces
        return self._layout.joined([face.coefficients(own) for face, own in zip(faces, values, strict=True)])

    def _values(self, coefficients: np.ndarray) -> OnWalls:
        faces = self._layout.faces
        return [face.values(own) for face, own in zip(faces, self._layout.apart(coefficients), strict=True)]

    def _admissible(self, s: np.ndarray) -> np.ndarray:
        return self._layout.admissible(s)

    def _largest(self, coefficients: np.ndarray) -> np.ndarray:
        return xp.array([abs(coefficients[:, span]).max() for span in self._layout.spans])

    def _units(self, slopes: OnWalls) -> np.ndarray:
        """Each condition's factor on its highest outward derivative. Two that share an edge are added in such units."""
        spacing = min(self._fields.layout.lines[axis].spacing for axis in self._fields.plan.walled_axes)
        units = []
        for condition, face, own in zip(self._conditions, self._layout.faces, slopes, strict=True):
            terms = [term for form in condition.traces for term in form]
            order, _, position = max((term.orders[face.axis], -sum(term.orders), i) for i, term in enumerate(terms))
            factors = xp.array([self._factor_on(terms[position], form) for form in condition.traces])
            units.append(factors @ own.mean(axis=1) * (OUTWARD[face.side] / spacing) ** order)
        return _or_one(xp.array(units))

    def _tested(self, residual: np.ndarray, slopes: OnWalls) -> np.ndarray:
        units = self._layout.spread(self._units(slopes))
        return self._admissible(residual / units) * units

    def _gains(self, slopes: OnWalls) -> np.ndarray:
        responses = self._layout.apart(self._change_of_residual(slopes, self._lowest))
        faces = self._layout.faces
        return xp.array([own.ravel()[face.exists.argmax()] for face, own in zip(faces, responses, strict=True)])

    def _by_gains(self, slopes: OnWalls) -> Operator:
        units = self._units(slopes)
        gains = self._layout.spread(_or_one(self._gains(slopes) / units))
        units = self._layout.spread(units)
        return lambda residual: self._admissible(self._admissible(residual / units) / gains)

    def _preconditioner(self, slopes: OnWalls) -> Operator:
        layout = self._layout
        scaled = self._by_gains(slopes)
        inverses = self._inverses
        if inverses is None:
            return scaled

        def inverted(residual: np.ndarray) -> np.ndarray:
            s = scaled(residual)
            blocks = inverses @ layout.by_wavenumber(s[:, self._linear_entries])[..., None]
            return self._admissible(put(s, (slice(None), self._linear_entries), layout.by_row(blocks)))

        return inverted

    def _terms_from_other_walls(self, s: np.ndarray, slopes: OnWalls) -> np.ndarray:
        """A solve spreads the round-off of its largest data over all its walls."""
        lines = self._fields.layout.lines
        lengths = np.array([lines[face.axis].length ** sum(face.leading.orders) for face in self._layout.faces])
        solves = np.array([condition.solve for condition in self._conditions])
        largest = (self._largest(s) * lengths * (solves[:, None] == solves)).max(axis=1)
        return abs(self._gains(slopes)) * largest / lengths


def swept(solver: Solver[Any], tables: Any, data: Faces, changes: Spectra) -> Spectra:
    """Some changes of the fields, after an equation without dt has taken them up, with its own wall data alone."""
    solves = [solver.solve]
    fields = solver.fields.with_spectra(changes.values())
    zero = fields.with_spectra([fields.zero_spectrum()] * len(changes))
    products = np.zeros((len(solver.solve.components), *fields.zero_spectrum().shape))
    sweep = fields.plan.phases[fields.plan.phase_of(solver.solve)].sweep
    if any(product.inputs for product in sweep.products):
        products = fields.products(solves, 0.0)[0] - zero.products(solves, 0.0)[0]
    (right,) = fields.with_linear_terms(solves, [products], False)
    solution = solver.invert(tables, right, data, changes.__getitem__)
    return changes | dict(zip(solver.solve.components, solution, strict=True))


def _or_one(factors: np.ndarray) -> np.ndarray:
    return xp.where(factors == 0, 1.0, factors)
