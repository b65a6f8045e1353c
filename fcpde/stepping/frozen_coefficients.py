"""The equations frozen at a few points of the grid, as matrices that act on plane waves.

Flow, wave speeds, rotation, buoyancy and diffusion all come out of the Plan; nothing is registered.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import Layout
from fcpde.plan.formula import TIME, Formula, evaluate, number
from fcpde.plan.gradient import gradients
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, Form, Phase, Term, VaryingDiffusion
from fcpde.plan.wavevectors import Parameters
from fcpde.stepping.wall_bands import WallBands

FIRST_FORM = 4
CORNER_CELLS = 1


def _coefficients(formula: Formula, seen: set[Formula]) -> Iterator[Formula]:
    """The largest parts without fields that act on fields."""
    if formula not in seen and any(kind == "input" for kind, _ in formula.leaves):
        seen.add(formula)
        for argument in formula.arguments:
            kinds = {kind for kind, _ in argument.leaves}
            if "input" in kinds:
                yield from _coefficients(argument, seen)
            elif formula.operation != "add" and kinds & {"coordinate", "time"}:
                yield argument


class Waves:
    """Wavevectors along the axes and diagonals of the spectrum. The first `corner_count` are the shortest."""

    def __init__(self, layout: Layout, bands: WallBands | None = None) -> None:
        highest = [
            int(np.flatnonzero(layout.kept(axis)[: line.size // 2 + 1])[-1]) for axis, line in enumerate(layout.lines)
        ]
        # Products act fastest a little below the highest mode, where the filter has not yet set in.
        # A Nyquist mode is not carried at all.
        carried = [layout.damping(axis) * ~line.is_nyquist() for axis, line in enumerate(layout.lines)]
        advected = [int((np.arange(top + 1) * carried[axis][: top + 1]).argmax()) for axis, top in enumerate(highest)]
        units = np.array([2 * np.pi / (line.size * line.spacing) for line in layout.lines])
        levels = [np.array(advected), np.array(highest)]
        reach = float((units * advected).max())
        while (reach := reach / 2) > units[np.array(highest) > 0].min(initial=np.inf) / 2:
            levels.append(np.minimum(advected, np.ceil(reach / units)))
        # A wave and its mirror image are each other's conjugates, so one stands for both.
        choices = [(1, 0, -1) if top else (0,) for top in highest]
        signs = np.array([sign for sign in itertools.product(*choices) if sign >= (0, 0, 0)])
        rows = [list(dict.fromkeys(map(tuple, (signs * level).astype(int)))) for level in levels]
        numbers = np.array(list(dict.fromkeys(itertools.chain(*rows))))
        self.corner_count = len(rows[0])
        self.numbers, self.k = numbers, numbers * units
        self._walled = {axis: line for axis, line in enumerate(layout.lines) if line.walled}
        for axis, line in self._walled.items():
            self.k[:, axis] = np.where(numbers[:, axis] == 0, np.pi / line.length, self.k[:, axis])
        self._is_nyquist = np.stack([line.is_nyquist()[numbers[:, axis]] for axis, line in enumerate(layout.lines)], -1)
        self.is_longest = numbers[:, LINE] == 0
        self.are_longest = (abs(numbers).max(axis=1) <= 1) & ~numbers[:, list(self._walled)].any(axis=1)
        self.damping = np.prod([layout.damping(axis)[numbers[:, axis]] for axis in range(3)], axis=0)
        self.bands = bands
        self._latest: tuple[object, tuple[np.ndarray, np.ndarray]] | None = None

    def groups(self, points: np.ndarray) -> list[np.ndarray]:
        """The indices of the points that hold the same waves. The first group is furthest from the walls."""
        return self.bands.groups(points) if self.bands else [np.arange(points.shape[1])]

    def at(self, points: np.ndarray | None, chosen: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """k as [point, wave, axis], for even and for odd derivatives. On a Fourier line it is the same everywhere."""
        # Each term of each form asks for the same points in turn.
        key = None if points is None else points[:3].tobytes(), chosen
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._at(points, chosen)
        return self._latest[1]

    def _at(self, points: np.ndarray | None, chosen: slice) -> tuple[np.ndarray, np.ndarray]:
        k = self.k[None, chosen]
        for axis, line in self._walled.items():
            if points is not None and ((shares := line.resolution(points[axis])) != 1).any():
                k, across = np.broadcast_to(k, (len(shares), *k.shape[1:])).copy(), self.k[chosen, axis]
                local = np.copysign(np.maximum(abs(np.outer(shares, across)), np.pi / line.length), across)
                k[:, :, axis] = np.where(self.numbers[chosen, axis] == 0, across, local)
        if points is not None and self.bands and (least := self.bands.least_wavenumbers(points)).any():
            k = np.copysign(np.maximum(abs(k), least.T[:, None]), k)
        return k, np.where(self._is_nyquist[chosen], 0, k)


class Places(NamedTuple):
    """Of some points: the indices of those that hold the same waves, and their `resolution` on each uneven axis."""

    groups: list[np.ndarray]
    resolutions: list[np.ndarray]


class FrozenCoefficients:
    """A frozen point is a column: its three coordinates, the time, then the forms of each sweep."""

    def __init__(
        self, plan: Plan, layout: Layout, parameters: Parameters, comm: Communicator, samples: Callable[[], np.ndarray]
    ) -> None:
        self._plan, self._layout, self._comm, self._samples = plan, layout, comm, samples
        self._parameters = parameters
        self.waves = Waves(layout)
        # The samples are always at the same places.
        self._sampled_places: Places | None = None
        seen: set[Formula] = set()
        products = [product for phase in self._plan.phases for product in phase.sweep.products]
        self._coefficients = list(dict.fromkeys(part for product in products for part in _coefficients(product, seen)))
        varying = [solve.varying for solve in plan.solves if solve.varying is not None]
        self._coefficients += [Formula("mul", (each.w, each.k)) for each in varying]
        self.varies_in_time = any(TIME in coefficient.leaves for coefficient in self._coefficients)
        self._first_rows = np.cumsum([FIRST_FORM, *(len(phase.sweep.forms) for phase in self._plan.phases)])

    def with_wall_bands(self) -> "FrozenCoefficients":
        """The same, but without the waves that are too long for their distance from a wall."""
        banded = FrozenCoefficients(self._plan, self._layout, self._parameters, self._comm, self._samples)
        banded.waves = Waves(self._layout, WallBands(self._plan))
        return banded

    def form_factors(self) -> np.ndarray:
        """For each form, about the most by which it multiplies the size of a field."""
        highest = abs(self.waves.k).max(axis=0)
        return np.array(
            [
                sum(abs(evaluate(term.coefficient, self._parameters)) * np.prod(highest**term.orders) for term in form)
                for phase in self._plan.phases
                for form in phase.sweep.forms
            ]
        )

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
        if any(phase.sweep.products for phase in self._plan.phases):
            points = np.insert(self._samples(), FIRST_FORM - 1, time, axis=0)
        else:
            lines = [axis.line for axis in self._plan.axes]
            nodes = [line.coordinates() if line.walled or line is lines[LINE] else np.zeros(1) for line in lines]
            if self._plan.has_corners:
                nodes = [each[np.unique(np.linspace(0, len(each) - 1, 9).astype(int))] for each in nodes]
            points = np.array(np.meshgrid(*nodes, [time], indexing="ij")).reshape(FIRST_FORM, -1)
        if wall is not None:
            points = points[:, points[wall[0]] == self._plan.axes[wall[0]].line.coordinates()[-wall[1]]]
            places = self._places(points, without_corners=False)
        else:
            places = self._sampled_places = self._sampled_places or self._places(points, self._plan.has_corners)
        points = self._extremes(points, places, rate_gradients)
        if self._comm.size > 1:
            points = np.concatenate(self._comm.allgather(points), axis=1)
            points = self._extremes(points, self._places(points, without_corners=False), rate_gradients)
        if self.varies_in_time:
            points = np.tile(points, 3)
            points[3] += np.repeat([0, horizon / 2, horizon], points.shape[1] // 3)
        return points

    def _off_corners(self, points: np.ndarray) -> np.ndarray:
        """Diffusion to both walls damps all that is in a corner, where a lid's data makes the forms singular too."""
        axes = set.intersection(*(set(solve.layered_axes) for solve in self._plan.evolution.solves))
        nearness = np.zeros(points.shape[1], dtype=int)
        for axis in axes:
            places = self._plan.axes[axis].line.coordinates()
            nearness += (points[axis] < places[CORNER_CELLS]) | (points[axis] > places[-1 - CORNER_CELLS])
        return np.asarray(nearness < 2)

    def _places(self, points: np.ndarray, without_corners: bool) -> Places:
        kept = np.flatnonzero(self._off_corners(points)) if without_corners else np.arange(points.shape[1])
        groups = [kept[group] for group in self.waves.groups(points[:, kept]) if len(group)]
        shares = [self._plan.axes[axis].line.resolution(points[axis]) for axis in self._plan.walled_axes]
        return Places(groups, [share for share in shares if (share != 1).any()])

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
            for shares in places.resolutions:
                # A flow across the walls is fastest, for the grid, where the cells are small.
                parts += [shares[None, group], values * shares[group]]
            for part in parts:
                chosen.update(group[part.argmin(axis=1)], group[part.argmax(axis=1)])
            if not any(map(len, parts)):
                chosen.add(group[0])
        return points[:, sorted(chosen)]

    def _leaves(self, points: np.ndarray, phase: int) -> dict[tuple[str, int], np.ndarray | float]:
        forms = points[self._first_rows[phase] : self._first_rows[phase + 1]]
        inputs = {("input", index): values for index, values in enumerate(forms)}
        place = {("coordinate", axis): points[axis] for axis in range(3)}
        return {**self._parameters, **place, TIME: points[3], **inputs}

    def _symbol(self, form: Form, sources: int, points: np.ndarray | None, waves: slice) -> np.ndarray:
        """[point, wave, source]"""
        k, odd_k = self.waves.at(points, waves)
        result = np.zeros((*k.shape[:2], sources), dtype=complex)
        # A plane wave has no gap on a wall.
        for term in (term for term in form if not term.gap):
            orders = np.array(term.orders)
            factor = evaluate(term.coefficient, self._parameters) * 1j ** orders.sum()
            powers = ((odd_k if order % 2 else k)[..., axis] ** order for axis, order in enumerate(orders) if order)
            result[..., term.source] += factor * math.prod(powers)
        return result

    def _jacobian(self, index: int, points: np.ndarray) -> np.ndarray:
        """[point, product, form]"""
        sweep = self._plan.phases[index].sweep
        slopes = gradients(sweep.products, self._leaves(points, index), len(sweep.forms), points.shape[1])
        return np.moveaxis(slopes, -1, 0)

    def _rights(self, index: int, phase: Phase, points: np.ndarray, waves: slice) -> np.ndarray:
        """[point, wave, row, component]"""
        count, sweep = len(self._plan.components), phase.sweep
        rights = [right for solve in phase.solves for right in solve.rights]
        result = np.stack([self._symbol(right.linear, count, points, waves) for right in rights], axis=2)
        if sweep.forms:
            inward = np.stack([self._symbol(form, count, points, waves) for form in sweep.forms], axis=2)
            outward = np.stack(
                [self._symbol(right.products, len(sweep.products), points, waves) for right in rights], axis=2
            )
            result = (
                result
                + (outward * self.waves.damping[waves, None, None]) @ self._jacobian(index, points)[:, None] @ inward
            )
        return result

    def explicit(self, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """[point, wave, component, component] of all that is not implicit, for the evolved components."""
        terms = np.asarray(self.projector(self._plan.evolution, points, waves) @ self._unprojected(points, waves))
        return terms - self.coupled(points, waves) if self._plan.couplings else terms

    def coupled(self, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """The same for the terms of the Plan's couplings."""
        count, leaves = len(self._plan.components), self._leaves(points, 0)
        terms = np.zeros((points.shape[1], len(self.waves.k[waves]), count, count), dtype=complex)
        for term in (term for coupling in self._plan.couplings for term in coupling.terms if not term.inner.gap):
            inner, outer = (
                self._symbol((Term(0, orders, number(1)),), 1, points, waves)[..., 0]
                for orders in (term.inner.orders, term.outer)
            )
            factor = np.reshape(evaluate(term.inner.coefficient, leaves), (-1, 1))
            damping = self.waves.damping[waves] if term.on_grid else 1
            terms[..., term.target, term.inner.source] += factor * inner * outer * damping
        rights = [terms[:, :, [c for solve in phase.solves for c in solve.components]] for phase in self._plan.phases]
        return np.asarray(self.projector(self._plan.evolution, points, waves) @ self._eliminated(rights, points, waves))

    def _unprojected(self, points: np.ndarray, waves: slice) -> np.ndarray:
        rights = [self._rights(index, phase, points, waves) for index, phase in enumerate(self._plan.phases)]
        return self._eliminated(rights, points, waves)

    def _eliminated(self, rights: list[np.ndarray], points: np.ndarray, waves: slice) -> np.ndarray:
        """The first phase's terms on the evolved components alone, from each phase's on all components."""
        plan, evolved = self._plan, self._plan.evolved_count
        follows = np.zeros((points.shape[1], len(self.waves.k[waves]), len(plan.components), evolved), dtype=complex)
        follows[:, :, :evolved] = np.eye(evolved)
        solved = np.zeros((*follows.shape[:2], len(plan.components) - evolved, len(plan.components)), dtype=complex)
        for phase, right in zip(plan.updates, rights[1:], strict=True):
            (solve,) = phase.solves
            left = self._symbol(solve.operator, len(plan.components), points, waves).sum(axis=-1)
            inverse = np.divide(1, left, out=np.zeros_like(left), where=left != 0)
            rows = [component - evolved for component in solve.components]
            solved[:, :, rows] = self.projector(phase, points, waves) @ right * inverse[..., None, None]
            follows[:, :, list(solve.components)] = solved[:, :, rows] @ follows
        if plan.systems and np.isfinite(solved).all():
            # The slight damping keeps a frozen system regular where it has a resonance.
            matrices = (1 + 1e-9) * np.eye(solved.shape[2]) - solved[..., evolved:]
            follows[:, :, evolved:] = np.linalg.solve(matrices, solved[..., :evolved])
        return np.asarray(rights[0] @ follows)

    def term_sizes(self, points: np.ndarray) -> np.ndarray:
        """How large the explicit terms of each evolved solve can be before they cancel, as [solve, solve + 1].

        Column j is for each unit of the field of solve j. The last column is the size of the products themselves.
        """
        phase, corners = self._plan.evolution, slice(self.waves.corner_count)
        leaves = self._leaves(points, 0)
        products = np.array([np.max(np.abs(evaluate(product, leaves))) for product in phase.sweep.products])
        rights = [right for solve in phase.solves for right in solve.rights]
        whole = [(abs(self._symbol(right.products, len(products), None, corners)) @ products).max() for right in rights]
        terms = self._unprojected(points, corners)
        if self._plan.couplings:
            terms = terms - self.coupled(points, corners)
        sizes = np.column_stack([abs(terms).max(axis=(0, 1)), whole])
        firsts = [solve.components[0] for solve in phase.solves]
        sizes = np.maximum.reduceat(np.maximum.reduceat(sizes, firsts, axis=0), [*firsts, len(rights)], axis=1)
        return np.nan_to_num(sizes, posinf=0)

    def fastest_growth(self) -> float:
        """The largest rate at which the operators D amplify any mode of the grid, or 0."""
        layout, growth = self._layout, 0.0
        for solve in self._plan.evolution.solves:
            powers = layout.wavevectors.by_line_order(solve.operator, self._parameters)
            if any((values < 0).any() for values in powers.values()):
                damping = sum(np.outer(values, layout.line.wavenumbers(order)) for order, values in powers.items())
                growth = max(growth, -float(np.min(damping)))
        return float(self._comm.max(growth))

    def diffusion(self, points: np.ndarray | None = None) -> np.ndarray:
        """[point, wave, component]. Without `points` there is one, at the smallest spacing."""
        count, solves = len(self._plan.components), self._plan.evolution.solves
        rates = [self._symbol(solve.operator, count, points, slice(None)).sum(axis=-1).real for solve in solves]
        for index, solve in enumerate(solves):
            if solve.varying is not None:
                rates[index] = rates[index] + self._varying_diffusion(solve.varying, points)
        return np.repeat(
            np.stack(np.broadcast_arrays(*rates), axis=-1), [len(solve.components) for solve in solves], axis=-1
        )

    def slowest_diffusion(self) -> float:
        """In any field's longest waves, or 0. Terms of D count by their sizes, so that none cancels another."""
        count, rates = len(self._plan.components), []
        for solve in self._plan.evolution.solves:
            sizes = [abs(self._symbol((term,), count, None, slice(None))).sum(axis=-1) for term in solve.operator]
            rates.append(
                sum(sizes, self._varying_diffusion(solve.varying, None) if solve.varying else np.zeros((1, 1))).ravel()
            )
        return float(min((rate for rate in np.concatenate(rates) if rate > 0), default=0))

    def _varying_diffusion(self, varying: VaryingDiffusion, points: np.ndarray | None) -> np.ndarray:
        heights = self._plan.line.coordinates() if points is None else points[LINE]
        leaves, squares = {**self._parameters, ("coordinate", LINE): heights[:, None]}, self.waves.at(points)[0] ** 2
        across = evaluate(varying.w, leaves) * evaluate(varying.k, leaves)
        along = 0.0 if varying.h is None else evaluate(varying.h, leaves)
        rates = across * squares[..., LINE] + along * squares[..., :LINE].sum(axis=-1)
        if points is not None:
            return np.asarray(rates)
        # The least diffusivity bounds the decay of the longest waves, and the largest that of the shortest.
        return np.where(self.waves.is_longest, rates.min(axis=0), rates.max(axis=0))[None]

    def velocity_matrices(self, points: np.ndarray, axis: int) -> np.ndarray:
        """[point, component, component] of A, in dt f + A df/dx = other terms, for the coordinate x of one axis."""
        k = np.where(self.waves.numbers == 0, 0, self.waves.k)
        others, own = np.delete(k, axis, axis=1), k[:, axis]
        if not (along := np.flatnonzero(~others.any(axis=1) & (own > 0))).size:
            return np.zeros((points.shape[1], self._plan.evolved_count, self._plan.evolved_count))
        wave = slice(first := along[own[along].argmin()], first + 1)
        rights = [self._rights(index, phase, points, wave) for index, phase in enumerate(self._plan.phases)]
        # Only a definition passes on a speed. A Poisson solve or a mean acts at a distance.
        for right, (solve,) in zip(rights[1:], (phase.solves for phase in self._plan.updates), strict=True):
            right *= 0 if solve.reduction or any(any(term.orders) for term in solve.operator) else 1
        return np.asarray(
            -self._eliminated(rights, points, wave)[:, 0].imag / self.waves.at(points, wave)[0][..., axis, None]
        )

    def projector(self, phase: Phase, points: np.ndarray, waves: slice = slice(None)) -> np.ndarray:
        """[point, wave, row, row]"""
        k, first = self.waves.at(points, waves)[0], phase.solves[0].components[0]
        result = np.tile(np.eye(sum(len(solve.components) for solve in phase.solves)), (*k.shape[:2], 1, 1))
        for solve in phase.solves:
            if solve.reduction is not None:
                row = solve.components[0] - first
                result[..., row, row] = ~self.waves.numbers[waves][:, list(solve.reduction.axes)].any(axis=1)
            if solve.multiplier is not None:
                own = slice(solve.components[0] - first, solve.components[-1] + 1 - first)
                along, squared = k[..., solve.directions], (k**2).sum(axis=-1)[..., None, None]
                result[..., own, own] -= along[..., None] * along[..., None, :] / np.where(squared > 0, squared, 1)
        return result

    def stiffest_points(self, points: np.ndarray) -> list[int]:
        """For each field, the one where diffusion is fastest, if that differs from point to point."""
        rates = self.diffusion(points).max(axis=1)
        return [int(each.argmax()) for each in rates.T if np.ptp(each)]
