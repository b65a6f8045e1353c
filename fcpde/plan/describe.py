"""Print a Plan as the list of substeps in one stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fcpde.plan.formula import Formula
from fcpde.plan.method import SpatialMethod
from fcpde.plan.records import Axis, Coupling, Form, Orders, Phase, Solve, Term

LONGEST_FORMULA = 200


def _join_sum(parts: Sequence[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _product(factors: list[str]) -> str:
    sign = {"1": "", "-1": "-"}.get(factors[0])
    return "*".join(factors) if sign is None else sign + "*".join(factors[1:])


@dataclass(frozen=True)
class Printer:
    """It is given the names of a Plan's axes, components and parameters."""

    axes: Sequence[Axis]
    components: Sequence[str]
    parameters: Sequence[str]

    def describe(self, phases: Sequence[Phase], method: SpatialMethod, couplings: Sequence[Coupling]) -> str:
        inward = sum(len(phase.sweep.forms) for phase in phases)
        outward = sum(len(phase.sweep.products) for phase in phases)
        lines = [f"Plan: {inward + outward} {method.transforms} a stage ({inward} in, {outward} out)"]
        if method.description:
            lines.append(f"Between the walls: {method.description}")
        if outward and any(not axis.line.walled and axis.line.uniform.padding for axis in self.axes):
            places = {axis.name: len(axis.line.product_rule.weights) for axis in self.axes if axis.present}
            lines.append(f"Products are formed on {' x '.join(str(places[name]) for name in sorted(places))} points")
        substeps = (substep for phase in phases for substep in self._substeps(phase))
        for index, (title, details) in enumerate(substeps, start=1):
            lines += [f"{index}. {title}", *(f"     {detail}" for detail in details)]
        for coupling in couplings:
            lines.append(f"Of those terms, these are implicit too, since {coupling.reason}:")
            for target in dict.fromkeys(term.target for term in coupling.terms):
                own = [term for term in coupling.terms if term.target == target]
                parts = [self._derivative(term.outer, self._term(term.inner, self.components)) for term in own]
                lines.append(f"     for {self.components[target]}: {_join_sum(parts)}")
        return "\n".join(lines)

    def _substeps(self, phase: Phase) -> Iterator[tuple[str, list[str]]]:
        forms = phase.sweep.forms
        products = phase.sweep.products
        if forms:
            listed = [f"F{i} = {self._form(form, self.components)}" for i, form in enumerate(forms)]
            yield f"transform {len(forms)} linear forms to the grid", listed
        if products:
            listed = [f"N{i} = {self.formula(product)}" for i, product in enumerate(products)]
            yield f"fused kernel, then transform and dealias {len(products)} products", listed
        for solve in phase.solves:
            yield self._title(solve), list(self._details(solve, [f"N{i}" for i in range(len(products))]))

    def _title(self, solve: Solve) -> str:
        verb = "advance" if solve.evolved else "solve for"
        if solve.multiplier is not None:
            return f"{verb} {solve.name}, with a projection by a Poisson solve for {solve.multiplier}"
        if not solve.evolved:
            verb = f"Poisson or Helmholtz {verb}"
        return f"{verb} {solve.name}"

    def _details(self, solve: Solve, products: list[str]) -> Iterator[str]:
        names = self.components
        if solve.has_operator:
            parts = [self._term(term, ["f"] * len(names)) for term in solve.operator]
            varying = solve.varying
            if varying is not None:
                across = self.axes[-1].name
                along = [axis.name for axis in self.axes[:-1] if axis.present]
                flux = self._times(varying.k, f"d{across}(f)")
                parts.append("-" + self._times(varying.w, f"d{across}({flux})"))
                parts += [f"-{self._factor(varying.h)}*d{2 * name}(f)" for name in along if varying.h is not None]
            yield f"D f = {_join_sum(parts)}"
        for position, (component, right) in enumerate(zip(solve.components, solve.rights, strict=True)):
            left = [f"dt({names[component]})"] if solve.evolved else []
            if solve.has_operator:
                left.append(f"D {names[component]}")
            if solve.multiplier is not None:
                left.append(f"d{self.axes[solve.directions[position]].name}({solve.multiplier})")
            terms = [self._term(term, products) for term in right.products]
            yield f"{_join_sum(left)} = {_join_sum(terms + [self._term(term, names) for term in right.linear])}"
        yield from (condition.text for condition in solve.conditions)

    def _form(self, form: Form, names: Sequence[str]) -> str:
        return _join_sum([self._term(term, names) for term in form])

    def _term(self, term: Term, names: Sequence[str]) -> str:
        name = names[term.source]
        if term.gap:
            axis, side, of_slope = term.gap
            wall = f"the {('lower', 'upper')[side]} {self.axes[axis].name} wall"
            kind = "slope gap" if of_slope else "gap"
            name = f"{kind} of {name} on {wall}"
        return self._times(term.coefficient, self._derivative(term.orders, name))

    def _derivative(self, orders: Orders, text: str) -> str:
        along = sorted(axis.name * order for axis, order in zip(self.axes, orders, strict=True))
        return f"d{''.join(along)}({text})" if any(orders) else text

    def _times(self, coefficient: Formula, text: str) -> str:
        return _product([self._factor(coefficient), text])

    def _factor(self, formula: Formula) -> str:
        return f"({self.formula(formula)})" if formula.operation == "add" else self.formula(formula)

    def formula(self, formula: Formula) -> str:
        index = int(formula.value)
        match formula.operation:
            case "number":
                return f"{formula.value:.6g}"
            case "parameter":
                return self.parameters[index]
            case "coordinate":
                return self.axes[index].name
            case "input":
                return f"F{index}"
            case "time":
                return "t"
            case "measured":
                return f"K{index}"
            case "implicit":
                text = f"implicit({self.formula(formula.arguments[0])})"
            case "points":
                return self.axes[int(formula.arguments[-1].value)].name
            case "add":
                text = _join_sum([self.formula(argument) for argument in formula.arguments])
            case "mul":
                text = _product([self._factor(argument) for argument in formula.arguments])
            case name:
                text = f"{name}({', '.join(map(self.formula, formula.arguments))})"
        return text if len(text) <= LONGEST_FORMULA else text[:LONGEST_FORMULA] + " ..."
