"""Take the given functions that have edges out of formulas, as *patches*, which are integrated and not sampled.

A patch is a factor of a term. It depends on as few of the axes and the time as the term allows, so a heater in the
shape of a box, with a power that varies, is three small tables that are found once.
"""

import collections
import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from fcpde.plan.formula import TIME, Formula, flattened, number
from fcpde.plan.plan import Plan
from fcpde.plan.records import LINE, VaryingDiffusion
from fcpde.plan.switches import have_same_edge, jump_switches, kink_switches

# The leaf (PATCH, i) stands for the values of patch i.
PATCH = "patch"
# A term is not multiplied out into more than this many.
MOST_TERMS = 16

Factors = list[Formula]


@dataclass(frozen=True)
class Patch:
    """A function of the coordinates, the time and the parameters.

    A source is projected onto the basis. That overshoots next to a jump, which a coefficient of the fields must not,
    since a negative damping grows. So a coefficient `is_averaged` over each cell that an edge cuts.

    In `layers` of different heat capacity 1 / w, a source is projected with that weight, which its formula then holds.
    """

    formula: Formula
    is_averaged: bool
    layers: VaryingDiffusion | None = None


def layered_products(plan: Plan) -> dict[Formula, VaryingDiffusion]:
    """The products that go into a single equation, whose heat capacity jumps."""
    uses = [(term, solve) for solve in plan.evolution.solves for right in solve.rights for term in right.products]
    counts = collections.Counter(term.source for term, _ in uses)
    return {
        plan.evolution.sweep.products[term.source]: solve.varying
        for term, solve in uses
        if solve.varying and jump_switches(solve.varying.w) and counts[term.source] == 1 and not term.orders[LINE]
    }


class EdgeSeparator:
    """Only edges that cross one of `axes` count. The formulas that it returns share its `patches`."""

    def __init__(self, axes: Collection[int], layered: Mapping[Formula, VaryingDiffusion]) -> None:
        self._layered = layered
        self._layers: VaryingDiffusion | None = None
        self._axes = frozenset(axes)
        self._leaves: dict[Hashable, Formula] = {}
        self._coefficients: Factors = []
        self.patches: list[Patch] = []

    def separated(self, formula: Formula, beside: Sequence[Formula] = ()) -> Formula:
        """`beside` are further terms of the same equation.

        A source that shares an edge with a coefficient is averaged as that is, so that mask * (f - f0) vanishes at f0.
        """
        if not self._has_edge(formula):
            return formula
        terms = [term for part in (formula, *beside) for term in self._terms(part)]
        self._coefficients = [factor for term in terms for factor in self._jumping_coefficient(term)]
        self._layers = self._layered.get(formula)
        return self._sum(formula, multiplies_fields=False)

    def whole(self, formula: Formula) -> Formula:
        """A source as one patch, even if it is smooth."""
        return self._leaf(Patch(formula, is_averaged=False)) if formula.axes & self._axes else formula

    def _jumps(self, formula: Formula) -> Factors:
        return [switch for switch in jump_switches(formula) if switch.axes & self._axes]

    def _has_edge(self, formula: Formula) -> bool:
        return bool(self._jumps(formula)) or any(switch.axes & self._axes for switch in kink_switches(formula))

    def _jumping_coefficient(self, term: Factors) -> Factors:
        """The given factors, if the term has fields and a jump. A jump inside a function of fields is sampled."""
        given = [factor for factor in term if not factor.has_inputs]
        is_jumping = len(given) < len(term) and any(map(self._jumps, given))
        return given if is_jumping else []

    def _terms(self, formula: Formula) -> list[Factors]:
        if formula.operation == "add" and self._has_edge(formula):
            return [term for argument in formula.arguments for term in self._terms(argument)]
        return self._products(formula)

    def _products(self, formula: Formula) -> list[Factors]:
        """Sums stay whole, and a `where` is the sum of its branches where that separates its variables."""
        terms = [[formula]]
        if formula.operation == "mul":
            choices = itertools.product(*map(self._products, formula.arguments))
            terms = [list(itertools.chain(*choice)) for choice in itertools.islice(choices, MOST_TERMS + 1)]
        elif formula.operation == "where" and self._has_edge(formula) and _is_separable(formula):
            condition, yes, no = formula.arguments
            branches = (_conjuncts(condition), yes), (_conjuncts(_negated(condition)), no)
            terms = [
                _guarded(conditions, term)
                for conditions, branch in branches
                if not branch.is_number(0)
                for term in self._terms(branch)
            ]
        return terms if len(terms) <= MOST_TERMS else [[formula]]

    def _sum(self, formula: Formula, multiplies_fields: bool) -> Formula:
        return _combined("add", [self._term(term, multiplies_fields) for term in self._terms(formula)])

    def _term(self, term: Factors, multiplies_fields: bool) -> Formula:
        given = [factor for factor in term if not factor.has_inputs]
        of_fields = [self._of_fields(factor) for factor in term if factor.has_inputs]
        if not of_fields and not multiplies_fields:
            return self._source(given)
        coefficient = self._patched(given, is_averaged=True)
        product = _combined("mul", [coefficient, *of_fields])
        # Outside a mask, a function of the fields need not be finite.
        return Formula("where", (coefficient, product, number(0))) if given else product

    def _of_fields(self, factor: Formula) -> Formula:
        is_open = factor.operation == "add" and self._jumps(factor)
        return self._sum(factor, multiplies_fields=True) if is_open else factor

    def _source(self, factors: Factors) -> Formula:
        shared = {factor.digest for factor in self._coefficients}
        rough = [factor for factor in factors if self._has_edge(factor)]
        if len(rough) == 1 and rough[0].operation == "add" and rough[0].digest not in shared:
            smooth = [factor for factor in factors if factor not in rough]
            terms = self._terms(rough[0])
            if len(terms) <= MOST_TERMS:
                return _combined("add", [self._source([*smooth, *term]) for term in terms])
        own = [switch for factor in factors for switch in self._jumps(factor)]
        others = [switch for factor in self._coefficients for switch in self._jumps(factor)]
        if not any(itertools.starmap(have_same_edge, itertools.product(own, others))):
            return self._patched(factors, is_averaged=False)
        inside = [factor for factor in factors if factor.digest in shared or self._jumps(factor)]
        outside = [factor for factor in factors if factor not in inside]
        return _combined("mul", [self._patched(inside, is_averaged=True), *outside])

    def _patched(self, factors: Factors, is_averaged: bool) -> Formula:
        """A kink in a coefficient is left alone: its samples are as accurate as its averages."""
        parts = []
        for group in _connected(factors):
            product = _combined("mul", group)
            is_patch = self._jumps(product) if is_averaged else self._has_edge(product)
            if is_patch:
                product = self._leaf(self._patch(product, is_averaged))
            parts.append(product)
        return _combined("mul", parts)

    def _patch(self, formula: Formula, is_averaged: bool) -> Patch:
        if is_averaged or self._layers is None or LINE not in formula.axes:
            return Patch(formula, is_averaged)
        capacity = Formula("pow", (Formula("Abs", (self._layers.w,)), number(-1)))
        return Patch(Formula("mul", (formula, capacity)), is_averaged, self._layers)

    def _leaf(self, patch: Patch) -> Formula:
        key = patch.formula.digest, patch.is_averaged, patch.layers
        if key not in self._leaves:
            self._leaves[key] = Formula(PATCH, value=len(self.patches))
            self.patches.append(patch)
        return self._leaves[key]


def _combined(operation: str, arguments: Factors) -> Formula:
    if not arguments:
        return number({"add": 0, "mul": 1}[operation])
    return arguments[0] if len(arguments) == 1 else Formula(operation, tuple(arguments))


def _variables(formula: Formula) -> frozenset[Hashable]:
    """Its axes and the time, or only the fields if it has any."""
    return frozenset(["fields"]) if formula.has_inputs else formula.axes | (formula.leaves & {TIME})


def _connected(factors: Iterable[Formula]) -> list[Factors]:
    """Groups that have no variable in common."""
    groups: list[Factors] = []
    for factor in factors:
        joined = [group for group in groups if any(_variables(factor) & _variables(other) for other in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([*itertools.chain(*joined), factor])
    return groups


def _negated(condition: Formula) -> Formula:
    if condition.operation == "Max":
        return Formula("Min", tuple(map(_negated, condition.arguments)))
    return Formula("equal", (condition, number(0)))


def _conjuncts(condition: Formula) -> Factors:
    """The Min of conditions is their `and`."""
    return flattened("Min", [condition])


def _is_separable(where: Formula) -> bool:
    conditions = _conjuncts(where.arguments[0])
    return all(_variables(condition) != _variables(where) for condition in conditions)


def _guarded(conditions: Factors, factors: Factors) -> Factors:
    """Factors whose product is 0 unless the conditions hold. Each stays under those that it may need to be finite."""
    on_parameters = [condition for condition in conditions if condition.is_constant]
    guarded = []
    for group in _connected([*conditions, *factors]):
        product = _combined("mul", [part for part in group if part in factors])
        own = [part for part in group if part in conditions] + on_parameters
        if own:
            product = Formula("where", (_combined("Min", own), product, number(0)))
        guarded.append(product)
    return guarded
