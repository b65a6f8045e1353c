"""Print a Plan as the list of substeps in one stage."""

from collections.abc import Iterator, Sequence

from fcpde.bases.line import Line
from fcpde.plan.formula import Formula, number
from fcpde.plan.records import Axis, CoupledTerm, Coupling, Discretisation, Form, Phase, Solve, Term

LONGEST_FORMULA = 200


def _join_sum(parts: Sequence[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "0"


class Printer:
    """It is given the names of a Plan's axes, components and parameters."""

    def __init__(self, axes: Sequence[Axis], components: Sequence[str], parameters: Sequence[str]) -> None:
        self._axes, self._components, self._parameters = axes, components, parameters

    def describe(
        self, phases: Sequence[Phase], discretisation: Discretisation | None, couplings: Sequence[Coupling]
    ) -> str:
        inward = sum(len(phase.sweep.forms) for phase in phases)
        outward = sum(len(phase.sweep.products) for phase in phases)
        kind = "" if sum(axis.line.walled for axis in self._axes) > 1 else "horizontal "
        lines = [f"Plan: {inward + outward} {kind}transforms a stage ({inward} in, {outward} out)"]
        if discretisation is not None:
            is_galerkin = discretisation.method == "galerkin"
            method = "the Galerkin method" if is_galerkin else f"collocation, since {discretisation.reason}"
            lines.append(f"Between the walls: {method}")
        if any(isinstance(axis.line, Line) and axis.line.padding for axis in self._axes) and outward:
            places = {axis.name: len(axis.line.product_rule.weights) for axis in self._axes if axis.present}
            lines.append(f"Products are formed on {' x '.join(str(places[name]) for name in sorted(places))} points")
        substeps = (substep for phase in phases for substep in self._substeps(phase))
        for index, (title, details) in enumerate(substeps, start=1):
            lines += [f"{index}. {title}", *(f"     {detail}" for detail in details)]
        for coupling in couplings:
            lines.append(f"Of those terms, these are implicit too, since {coupling.reason}:")
            for target in dict.fromkeys(term.target for term in coupling.terms):
                parts = [self._coupled_term(term) for term in coupling.terms if term.target == target]
                lines.append(f"     for {self._components[target]}: {_join_sum(parts)}")
        return "\n".join(lines)

    def _coupled_term(self, term: CoupledTerm) -> str:
        inner = self._term(term.inner, self._components)
        return self._term(Term(0, term.outer, number(1)), [inner]) if any(term.outer) else inner

    def _substeps(self, phase: Phase) -> Iterator[tuple[str, list[str]]]:
        forms, products = phase.sweep.forms, phase.sweep.products
        if forms:
            listed = [f"F{i} = {self._form(form, self._components)}" for i, form in enumerate(forms)]
            yield f"transform {len(forms)} linear forms to the grid", listed
        if products:
            listed = [f"N{i} = {self.formula(product)}" for i, product in enumerate(products)]
            yield f"fused kernel, then transform and dealias {len(products)} products", listed
        for solve in phase.solves:
            yield self._title(solve), list(self._details(solve, [f"N{i}" for i in range(len(products))]))

    def _title(self, solve: Solve) -> str:
        if solve.multiplier is not None:
            verb = "advance" if solve.evolved else "solve for"
            return f"{verb} {solve.name}, with a projection by a Poisson solve for {solve.multiplier}"
        return f"advance {solve.name}" if solve.evolved else f"Poisson or Helmholtz solve for {solve.name}"

    def _details(self, solve: Solve, products: list[str]) -> Iterator[str]:
        names = self._components
        if solve.has_operator:
            parts = [self._term(term, ["f"] * len(names)) for term in solve.operator]
            if (varying := solve.varying) is not None:
                across, along = self._axes[-1].name, [axis.name for axis in self._axes[:-1] if axis.present]
                flux = self._product([self._factor(varying.k), f"d{across}(f)"])
                parts.append("-" + self._product([self._factor(varying.w), f"d{across}({flux})"]))
                parts += [f"-{self._factor(varying.h)}*d{2 * name}(f)" for name in along if varying.h is not None]
            yield f"D f = {_join_sum(parts)}"
        for position, (component, right) in enumerate(zip(solve.components, solve.rights, strict=True)):
            left = [f"dt({names[component]})"] if solve.evolved else []
            if solve.has_operator:
                left.append(f"D {names[component]}")
            if solve.multiplier is not None:
                left.append(f"d{self._axes[solve.directions[position]].name}({solve.multiplier})")
            terms = [self._term(term, products) for term in right.products]
            yield f"{_join_sum(left)} = {_join_sum(terms + [self._term(term, names) for term in right.linear])}"
        yield from (condition.text for condition in solve.conditions)

    def _form(self, form: Form, names: Sequence[str]) -> str:
        return _join_sum([self._term(term, names) for term in form])

    def _term(self, term: Term, names: Sequence[str]) -> str:
        along = sorted(axis.name * order for axis, order in zip(self._axes, term.orders, strict=True))
        name = names[term.source]
        if term.gap:
            axis, side, of_slope = term.gap
            wall = f"the {('lower', 'upper')[side]} {self._axes[axis].name} wall"
            name = f"{'slope gap' if of_slope else 'gap'} of {name} on {wall}"
        text = f"d{''.join(along)}({name})" if any(term.orders) else name
        return self._product([self._factor(term.coefficient), text])

    def _product(self, factors: list[str]) -> str:
        return ("-" if factors[0] == "-1" else "") + "*".join(factors[1:] if factors[0] in ("1", "-1") else factors)

    def _factor(self, formula: Formula) -> str:
        return f"({self.formula(formula)})" if formula.operation == "add" else self.formula(formula)

    def formula(self, formula: Formula) -> str:
        index = int(formula.value)
        match formula.operation:
            case "number":
                return f"{formula.value:.6g}"
            case "parameter":
                return self._parameters[index]
            case "coordinate":
                return self._axes[index].name
            case "input":
                return f"F{index}"
            case "time":
                return "t"
            case "measured":
                return f"K{index}"
            case "implicit":
                text = f"implicit({self.formula(formula.arguments[0])})"
            case "points":
                return self._axes[int(formula.arguments[-1].value)].name
            case "add":
                text = _join_sum([self.formula(argument) for argument in formula.arguments])
            case "mul":
                text = self._product([self._factor(argument) for argument in formula.arguments])
            case name:
                text = f"{name}({', '.join(map(self.formula, formula.arguments))})"
        return text if len(text) <= LONGEST_FORMULA else text[:LONGEST_FORMULA] + " ..."
