"""Give dt(f) a field of its own wherever dt(dt(f)) appears."""

from fcpde.compiler.rewriting import Zero, rate_nodes, rule_for
from fcpde.compiler.space import Space
from fcpde.language.symbols import t


def lower_order_in_time(equations: list[Zero], space: Space) -> list[Zero]:
    while True:
        rates = (node for _, expression in equations for node in rate_nodes(expression))
        field = next((node.expr for node in rates if node.variables.count(t) > 1), None)
        if field is None:
            return equations
        rate = space.auxiliary("dt", field)
        equations = space.rewriting.add(rule_for(field, [t], rate), equations)
        equations.append(Zero(f"The definition of {rate.name},", field.diff(t) - rate))
