"""The equations frozen at a few points of the grid, as matrices that act on plane waves.

Flow, wave speeds, rotation, buoyancy and diffusion all come out of the Plan; nothing is registered.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.diffusive_terms import active_couplings, diffusing_solves, is_switched_on
from fcpde.plan.formula import TIME, Formula, Leaf, evaluate, number
from fcpde.plan.formula_derivatives import gradients
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Coupling, Form, Orders, Phase, Term, VaryingDiffusion
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.landmarks import leaves_at
from fcpde.stepping.wall_bands import WallBands
from fcpde.stepping.waves import Waves

# The row of a frozen point at which its forms begin.
FIRST_FORM = 4
# Points within so many cells of two walls are in a corner.
CORNER_CELLS = 1


def _coefficients(formula: Formula, seen: set[Formula]) -> Iterator[Formula]:
    """The largest parts without fields that act on fields."""
    if formula.has_inputs and formula not in seen:
        seen.add(formula)
        for argument in formula.arguments:
            if argument.has_inputs:
                yield from _coefficients(argument, seen)
            elif formula.operation != "add" and (argument.axes or TIME in argument.leaves):
                yield argument


class Places(NamedTuple):
    """Of some points: the indices of those that hold the same waves, and their `resolution` on each uneven axis."""

    groups: list[np.ndarray]
    resolutions: list[np.ndarray]


@dataclass(eq=False)
class FrozenCoefficients:
    """A frozen point is a column: its three coordinates, the time, then the forms of each sweep.

    Along `banded_axes`, waves that are too long for their distance from a wall are left out.
    """

    plan: Plan
    layout: Layout
    parameters: Parameters
    comm: Communicator
    samples: Callable[[], np.ndarray]
    banded_axes: Sequence[int] = ()

    def __post_init__(self) -> None:
        self.waves = Waves(self.layout, WallBands(self.plan, self.banded_axes))
        # The samples are always at the same places.
        self._sampled_places: Places | None = None
        seen: set[Formula] = set()
        products = [product for phase in self.plan.phases for product in phase.sweep.products]
        self._coefficients = list(dict.fromkeys(part for product in products for part in _coefficients(product, seen)))
        diffusions = [solve.varying for solve in self.plan.solves if solve.varying is not None]
        self._coefficients += [Formula("mul", (diffusion.w, diffusion.k)) for diffusion in diffusions]
        self.varies_in_time = any(TIME in coefficient.leaves for coefficient in self._coefficients)
        self._first_rows = np.cumsum([FIRST_FORM, *(len(phase.sweep.forms) for phase in self.plan.phases)])

    def form_factors(self) -> np.ndarray:
        """For each form, about the most by which it multiplies the size of a field."""
        highest = abs(self.waves.k).max(axis=0)

        def factor(term: Term) -> float:
            return float(abs(evaluate(term.coefficient, self.parameters)) * np.prod(highest**term.orders))

        return np.array([sum(map(factor, form)) for phase in self.plan.phases for form in phase.sweep.forms])

    def extreme_points(
        self,
        time: float,
        horizon: float,
        rate_gradients: Sequence[Sequence[float]] = (),
        wall: tuple[int, int] | None = None,
    ) -> np.ndarray:
        """Where each form, coefficient and linearised rate is largest and smallest, in the box or on one wall.

        A wall is given by its axis and side. Call after `Stepper.begin`.
        """
        if any(phase.sweep.products for phase in self.plan.phases):
            points = np.insert(self.samples(), FIRST_FORM - 1, time, axis=0)
        else:
            lines = [axis.line for axis in self.plan.axes]
            nodes = [line.coordinates() if line.walled or line is lines[LINE] else np.zeros(1) for line in lines]
            if sum(len(along) > 1 for along in nodes) > 1:
                nodes = [along[np.unique(np.linspace(0, len(along) - 1, 9).astype(int))] for along in nodes]
            points = np.array(np.meshgrid(*nodes, [time], indexing="ij")).reshape(FIRST_FORM, -1)
        if wall is not None:
            axis, side = wall
            points = points[:, points[axis] == self.plan.axes[axis].line.coordinates()[-side]]
            places = self._places(points)
        else:
            places = self._sampled_places = self._sampled_places or self._places(points, self._off_corners(points))
        points = self._extremes(points, places, rate_gradients)
        if self.comm.size > 1:
            points = np.concatenate(self.comm.allgather(points), axis=1)
            points = self._extremes(points, self._places(points), rate_gradients)
        if self.varies_in_time:
            points = np.tile(points, 3)
            points[3] += np.repeat([0, horizon / 2, horizon], points.shape[1] // 3)
        return points

    def _off_corners(self, points: np.ndarray) -> np.ndarray:
        """Diffusion to both walls damps all that is in a corner, where a lid's data makes the forms singular too."""
        axes = set(self.plan.walled_axes).intersection(*(solve.layered_axes for solve in self.plan.evolution.solves))
        nearness = np.zeros(points.shape[1], dtype=int)
        for axis in axes:
            places = self.plan.axes[axis].line.coordinates()
            nearness += (points[axis] < places[CORNER_CELLS]) | (points[axis] > places[-1 - CORNER_CELLS])
        return np.asarray(nearness < 2)

    def _places(self, points: np.ndarray, is_kept: np.ndarray | bool = True) -> Places:
        kept = np.flatnonzero(np.broadcast_to(is_kept, points.shape[1]))
        groups = [kept[group] for group in self.waves.bands.groups(points[:, kept]) if len(group)]
        resolutions = [self.plan.axes[axis].line.resolution(points[axis]) for axis in self.plan.walled_axes]
        return Places(groups, [resolution for resolution in resolutions if (resolution != 1).any()])

    def _extremes(self, points: np.ndarray, places: Places, rate_gradients: Sequence[Sequence[float]]) -> np.ndarray:
        if not places.groups:
            return points[:, :0]
        leaves = self._leaves(points, 0)
        rows = [points[FIRST_FORM:]]
        rows += [np.broadcast_to(evaluate(coefficient, leaves), points.shape[1]) for coefficient in self._coefficients]
        if rate_gradients:
            rows.append(np.array(rate_gradients) @ points[FIRST_FORM:])
        table = np.vstack(rows)
        chosen: set[int] = set()
        for group in places.groups:
            values = table if len(group) == points.shape[1] else table.take(group, axis=1)
            parts = [values]
            for resolution in places.resolutions:
                # A flow across the walls is fastest, for the grid, where the cells are small.
                parts += [resolution[None, group], values * resolution[group]]
            for part in parts:
                chosen.update(group[part.argmin(axis=1)], group[part.argmax(axis=1)])
            if not any(map(len, parts)):
                chosen.add(group[0])
        return points[:, sorted(chosen)]

    def _leaves(self, points: np.ndarray, phase: int) -> dict[Leaf, Any]:
        forms = points[self._first_rows[phase] : self._first_rows[phase + 1]]
        return leaves_at(self.parameters, points[3], points[:3], forms)

    def _derivative(self, orders: Orders, points: np.ndarray | None, waves: slice) -> np.ndarray:
        """[point, wave] of the factor by which it multiplies a plane wave."""
        even_and_odd = self.waves.at(points, waves)
        powers = [even_and_odd[order % 2][..., axis] ** order for axis, order in enumerate(orders) if order]
        return 1j ** sum(orders) * math.prod(powers, start=np.ones(even_and_odd[0].shape[:2]))

    def _symbols(self, forms: Sequence[Form], sources: int, points: np.ndarray | None, waves: slice) -> np.ndarray:
        """[point, wave, form, source]"""
        result = np.zeros((*self.waves.at(points, waves)[0].shape[:2], len(forms), sources), dtype=complex)
        for index, form in enumerate(forms):
            # A plane wave has no gap on a wall.
            for term in (term for term in form if not term.gap):
                coefficient = evaluate(term.coefficient, self.parameters)
                result[..., index, term.source] += coefficient * self._derivative(term.orders, points, waves)
        return result

    def _operator(self, terms: Form, points: np.ndarray | None, waves: slice = slice(None)) -> np.ndarray:
        """[point, wave] of terms that all act on one field."""
        return np.asarray(self._symbols([terms], len(self.plan.components), points, waves).sum(axis=(-2, -1)))

    def _rights(self, points: np.ndarray, waves: slice) -> list[np.ndarray]:
        """[point, wave, row, component] for each phase."""
        return [self._right(phase, index, points, waves) for index, phase in enumerate(self.plan.phases)]

    def _right(self, phase: Phase, index: int, points: np.ndarray, waves: slice) -> np.ndarray:
        """The same for one that has the forms of the Plan's phase with this index."""
        count = len(self.plan.components)
        sweep = phase.sweep
        rights = [right for solve in phase.solves for right in solve.rights]
        result = self._symbols([right.linear for right in rights], count, points, waves)
        if sweep.forms:
            inward = self._symbols(sweep.forms, count, points, waves)
            slopes = gradients(sweep.products, self._leaves(points, index), len(sweep.forms), points.shape[1])
            jacobian = np.moveaxis(slopes, -1, 0)[:, None]
            outward = self._symbols([right.products for right in rights], len(sweep.products), points, waves)
            result = result + (outward * self.waves.damping[waves, None, None]) @ jacobian @ inward
        return result

    @property
    def has_coupled_terms(self) -> bool:
        return self._freezes_diffusion or bool(active_couplings(self.plan, self.parameters))

    @property
    def _freezes_diffusion(self) -> bool:
        return self.plan.diffusion is not None and is_switched_on(self.parameters)

    def explicit(self, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """[point, wave, component, component] of all that is not implicit, for the evolved components."""
        terms = self._eliminated(self._rights(points, waves), points, waves)
        terms = np.asarray(self.projector(self.plan.evolution, points, waves) @ terms)
        return terms - self.coupled(points, waves) if self.has_coupled_terms else terms

    def coupled(self, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """The same for the terms that are now implicit besides the operators D."""
        terms = self.coupled_by(active_couplings(self.plan, self.parameters), points, waves)
        return terms + self.diffusive_terms(points, waves) if self._freezes_diffusion else terms

    def diffusive_terms(self, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """The same for the Plan's `diffusion`, whether or not that is implicit now."""
        diffusion = self.plan.diffusion
        if diffusion is None:
            return np.zeros(1)
        own = [component for index in diffusing_solves(diffusion) for component in diffusion.solves[index].components]
        terms = self._right(diffusion, 0, points, waves)[..., : self.plan.evolved_count]
        terms = terms * np.isin(range(self.plan.evolved_count), own)
        return np.asarray(self.projector(diffusion, points, waves) @ terms)

    def coupled_by(self, couplings: Sequence[Coupling], points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """The same for some couplings."""
        count = len(self.plan.components)
        leaves = self._leaves(points, 0)
        terms = np.zeros((points.shape[1], len(self.waves.k[waves]), count, count), dtype=complex)
        for term in (term for coupling in couplings for term in coupling.terms if not term.inner.gap):
            inner = self._derivative(term.inner.orders, points, waves)
            outer = self._derivative(term.outer, points, waves)
            factor = np.reshape(evaluate(term.inner.coefficient, leaves), (-1, 1))
            damping = self.waves.damping[waves] if term.on_grid else 1
            terms[..., term.target, term.inner.source] += factor * inner * outer * damping
        rights = [terms[:, :, [c for solve in phase.solves for c in solve.components]] for phase in self.plan.phases]
        return np.asarray(self.projector(self.plan.evolution, points, waves) @ self._eliminated(rights, points, waves))

    def _eliminated(self, rights: list[np.ndarray], points: np.ndarray, waves: slice) -> np.ndarray:
        """The first phase's terms on the evolved components alone, from each phase's on all components."""
        plan = self.plan
        evolved = self.plan.evolved_count
        follows = np.zeros((points.shape[1], len(self.waves.k[waves]), len(plan.components), evolved), dtype=complex)
        follows[:, :, :evolved] = np.eye(evolved)
        solved = np.zeros((*follows.shape[:2], len(plan.components) - evolved, len(plan.components)), dtype=complex)
        for phase, right in zip(plan.updates, rights[1:], strict=True):
            (solve,) = phase.solves
            left = self._operator(solve.operator, points, waves)
            if solve.varying is not None:
                left = left + self._varying_diffusion(solve.varying, points)[:, waves]
            inverse = np.divide(1, left, out=np.zeros_like(left), where=left != 0)
            rows = [component - evolved for component in solve.components]
            solved[:, :, rows] = self.projector(phase, points, waves) @ right * inverse[..., None, None]
            follows[:, :, list(solve.components)] = solved[:, :, rows] @ follows
        if plan.systems and np.isfinite(solved).all():
            # The slight damping keeps a frozen system regular where it has a resonance.
            matrices = (1 + 1e-9) * np.eye(solved.shape[2]) - solved[..., evolved:]
            # It is singular all the same where a density vanishes. The step then ends with an error of its own.
            with contextlib.suppress(np.linalg.LinAlgError):
                follows[:, :, evolved:] = np.linalg.solve(matrices, solved[..., :evolved])
        return np.asarray(rights[0] @ follows)

    def term_sizes(self, points: np.ndarray) -> np.ndarray:
        """How large the explicit terms of each evolved solve can be before they cancel, as [solve, solve + 1].

        Column j is for each unit of the field of solve j. The last column is the size of the products themselves.
        """
        phase = self.plan.evolution
        corners = slice(self.waves.corner_count)
        leaves = self._leaves(points, 0)
        products = np.array([np.max(np.abs(evaluate(product, leaves))) for product in phase.sweep.products])
        rights = [right for solve in phase.solves for right in solve.rights]
        outward = self._symbols([right.products for right in rights], len(products), None, corners)
        whole = (abs(outward) @ products).max(axis=(0, 1))
        terms = self._eliminated(self._rights(points, corners), points, corners)
        if self.has_coupled_terms:
            terms = terms - self.coupled(points, corners)
        sizes = np.column_stack([abs(terms).max(axis=(0, 1)), whole])
        firsts = [solve.components[0] for solve in phase.solves]
        sizes = np.maximum.reduceat(np.maximum.reduceat(sizes, firsts, axis=0), [*firsts, len(rights)], axis=1)
        return np.nan_to_num(sizes, posinf=0)

    def fastest_growth(self) -> float:
        """The largest rate at which the operators D amplify any mode of the grid, or 0."""
        wavenumbers = self.layout.line.wavenumbers
        growth = 0.0
        for solve in self.plan.evolution.solves:
            powers = self.layout.wavevectors.by_line_order(solve.operator, self.parameters)
            if any((values < 0).any() for values in powers.values()):
                damping = sum(np.outer(values, wavenumbers(order)) for order, values in powers.items())
                growth = max(growth, -float(np.min(damping)))
        return float(self.comm.max(growth))

    def diffusion(self, points: np.ndarray | None = None) -> np.ndarray:
        """[point, wave, component]. Without `points` there is one, at the smallest spacing."""
        rates = []
        for solve in self.plan.evolution.solves:
            rate = self._operator(solve.operator, points).real + self._varying_diffusion(solve.varying, points)
            rates += [rate] * len(solve.components)
        return np.stack(np.broadcast_arrays(*rates), axis=-1)

    def slowest_diffusion(self) -> float:
        """In any field's longest waves, or 0. Terms of D count by their sizes, so that none cancels another."""
        rates: list[float] = []
        for solve in self.plan.evolution.solves:
            sizes = [abs(self._operator((term,), None)) for term in solve.operator]
            rates.extend(sum(sizes, self._varying_diffusion(solve.varying, None)).ravel())
        return float(min((rate for rate in rates if rate > 0), default=0))

    def _varying_diffusion(self, varying: VaryingDiffusion | None, points: np.ndarray | None) -> np.ndarray:
        if varying is None:
            return np.zeros((1, 1))
        heights = self.plan.line.coordinates() if points is None else points[LINE]
        leaves = {**self.parameters, ("coordinate", LINE): heights[:, None]}
        squares = self.waves.at(points)[0] ** 2
        across = evaluate(varying.w, leaves) * evaluate(varying.k, leaves)
        along = evaluate(varying.h or number(0.0), leaves)
        rates = across * squares[..., LINE] + along * squares[..., :LINE].sum(axis=-1)
        if points is not None:
            return np.asarray(rates)
        # The least diffusivity bounds the decay of the longest waves, and the largest that of the shortest.
        return np.where(self.waves.is_longest, rates.min(axis=0), rates.max(axis=0))[None]

    def velocity_matrices(self, points: np.ndarray, axis: int) -> np.ndarray:
        """[point, component, component] of A, in dt f + A df/dx = other terms, for the coordinate x of one axis."""
        k = np.where(self.waves.numbers == 0, 0, self.waves.k)
        others = np.delete(k, axis, axis=1)
        own = k[:, axis]
        along = np.flatnonzero(~others.any(axis=1) & (own > 0))
        if not along.size:
            return np.zeros((points.shape[1], self.plan.evolved_count, self.plan.evolved_count))
        longest = along[own[along].argmin()]
        wave = slice(longest, longest + 1)
        rights = self._rights(points, wave)
        # Only a definition passes on a speed. A Poisson solve or a mean acts at a distance.
        for right, (solve,) in zip(rights[1:], (phase.solves for phase in self.plan.updates), strict=True):
            if solve.reduction or any(any(term.orders) for term in solve.operator):
                right *= 0
        wavenumber = self.waves.at(points, wave)[0][..., axis, None]
        return np.asarray(-self._eliminated(rights, points, wave)[:, 0].imag / wavenumber)

    def projector(self, phase: Phase, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """[point, wave, row, row]"""
        k = self.waves.at(points, waves)[0]
        first = phase.solves[0].components[0]
        result = np.tile(np.eye(sum(len(solve.components) for solve in phase.solves)), (*k.shape[:2], 1, 1))
        for solve in phase.solves:
            if solve.reduction is not None:
                row = solve.components[0] - first
                result[..., row, row] = ~self.waves.numbers[waves][:, list(solve.reduction.axes)].any(axis=1)
            if solve.multiplier is not None:
                own = slice(solve.components[0] - first, solve.components[-1] + 1 - first)
                along = k[..., solve.directions]
                squared = (k**2).sum(axis=-1)[..., None, None]
                result[..., own, own] -= along[..., None] * along[..., None, :] / np.where(squared > 0, squared, 1)
        return result

    def stiffest_points(self, points: np.ndarray) -> list[int]:
        """For each field, the one where diffusion is fastest, if that differs from point to point."""
        rates = self.diffusion(points).max(axis=1)
        return [int(of_field.argmax()) for of_field in rates.T if np.ptp(of_field)]
