"""Give dt(f) a field of its own wherever dt(dt(f)) appears."""

from fcpde.compiler.rewriting import Rewriting, Zero, base_and_variables, jet_nodes, rule_for
from fcpde.compiler.space import Space
from fcpde.language.symbols import t


def lower_order_in_time(equations: list[Zero], rewriting: Rewriting, space: Space) -> list[Zero]:
    while True:
        jets = (base_and_variables(jet) for _, expression in equations for jet in jet_nodes(expression))
        field = next((base for base, variables in jets if variables.count(t) > 1), None)
        if field is None:
            return equations
        rate = space.auxiliary("dt", field)
        equations = rewriting.add(rule_for(field, [t], rate), equations)
        equations.append(Zero(f"The definition of {rate.name},", field.diff(t) - rate))
