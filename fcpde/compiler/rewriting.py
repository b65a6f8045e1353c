"""What the first passes have put in place of the user's fields, kept for wall conditions, quantities and `set`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from fcpde.language.expressions import is_jet
from fcpde.language.jumps import differentiate
from fcpde.language.symbols import t

# Given a field and the variables of one of its derivatives, what stands for that derivative, or None to keep it.
Rule = Callable[[sp.Expr, list[sp.Symbol]], sp.Expr | None]


class Zero(NamedTuple):
    """One real scalar equation, `expression` = 0."""

    label: str
    expression: sp.Expr


def jet_nodes(expression: sp.Basic) -> list[sp.Expr]:
    """The fields and derivatives of fields in an expression, each once."""
    if is_jet(expression):
        return [expression]
    return list(dict.fromkeys(node for argument in expression.args for node in jet_nodes(argument)))


def rate_nodes(expression: sp.Basic) -> list[sp.Derivative]:
    """Those that hold dt."""
    return [node for node in jet_nodes(expression) if isinstance(node, sp.Derivative) and t in node.variables]


def base_and_variables(jet: sp.Expr) -> tuple[sp.Expr, list[sp.Symbol]]:
    return (jet.expr, list(jet.variables)) if isinstance(jet, sp.Derivative) else (jet, [])


def replace_jets(expression: sp.Expr, new: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """The other jets are listed too, so that the field inside a derivative is left alone."""
    return expression.xreplace({jet: jet for jet in jet_nodes(expression)} | new) if new else expression


def rewritten(expression: sp.Expr, rule: Rule) -> sp.Expr:
    found = {jet: rule(*base_and_variables(jet)) for jet in jet_nodes(expression)}
    return replace_jets(expression, {jet: new for jet, new in found.items() if new is not None})


def rule_for(old: sp.Expr, taken: list[sp.Symbol], new: sp.Expr) -> Rule:
    """The derivative of `old` by the variables `taken` is `new`."""

    def rule(base: sp.Expr, variables: list[sp.Symbol]) -> sp.Expr | None:
        if base != old or Counter(taken) - Counter(variables):
            return None
        return differentiate(new, *(Counter(variables) - Counter(taken)).elements())

    return rule


@dataclass
class Rewriting:
    """`rules` apply in order. `followers` are evolved fields that stand for a linear expression of other fields.

    `unreadable` gives the reason for each field whose value is not known. The rules `across` a coordinate hold only in
    the conditions on its walls.
    """

    rules: list[Rule] = field(default_factory=list)
    followers: dict[sp.Expr, sp.Expr] = field(default_factory=dict)
    unreadable: dict[sp.Expr, str] = field(default_factory=dict)
    across: list[tuple[sp.Symbol, Rule]] = field(default_factory=list)

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        for rule in self.rules:
            expression = rewritten(expression, rule)
        return expression

    def add(self, rule: Rule, equations: list[Zero]) -> list[Zero]:
        """Returns the equations with the new rule applied."""
        self.rules.append(rule)
        return [Zero(label, rewritten(expression, rule)) for label, expression in equations]
