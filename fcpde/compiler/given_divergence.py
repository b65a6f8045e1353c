"""Turn div u = s into a plain constraint on v = u - w, where the *lift* w is a simple vector with the divergence s.

In a periodic box w is the gradient of a potential. Between walls it points along one walled axis, and is the slope of a
potential that is 0 on that axis's walls, which unlike the solution of a Poisson equation is smooth in corners.

The wall conditions of an evolved v cannot read such a potential. There s must have an integral in closed form along a
walled axis. s may hold other fields only if u has no dt.
"""

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.expand import apply_derivatives
from fcpde.compiler.groups import Group, Row
from fcpde.compiler.polynomial import Polynomial
from fcpde.compiler.read_conditions import WallRow
from fcpde.compiler.rewriting import Zero, base_and_variables, jet_nodes, rate_nodes, replace_jets, rule_for
from fcpde.compiler.space import Jet, Space, along
from fcpde.errors import ProblemError
from fcpde.language.domain import all_walls
from fcpde.language.expressions import has_fields, quote
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.records import LINE


def lift_divergences(equations: list[Zero], space: Space) -> list[Zero]:
    for vector in list(space.vectors.values()):
        u = [vector[COORDINATES.index(coordinate)] for coordinate in space.present_coordinates]
        sources = {index: _divergence_in(zero.expression, u, space) for index, zero in enumerate(equations)}
        found = {index: source for index, source in sources.items() if source is not None}
        # Beside a plain constraint, such an equation only defines another field.
        if found and 0 not in found.values() and _has_multiplier(u, equations, space):
            index = min(found, key=lambda index: has_fields(found[index]))
            equations = _lifted(equations, index, u, found[index], space)
    return equations


def with_potential_conditions(
    groups: Sequence[Group], conditions: Sequence[WallRow], space: Space
) -> tuple[list[Group], list[WallRow]]:
    new_groups = list(groups)
    new_conditions = list(conditions)
    for potential in space.lift_potentials if space.walled else ():
        text = f"{space.name(potential)} = 0"
        walls = space.domain.walls(space.coordinates[LINE])
        new_conditions += [WallRow(wall, text, {Jet(potential): sp.S.One}, sp.S.Zero) for wall in walls]
        slope = Jet(potential, along(LINE))
        for group in groups:
            holds_lift = any({slope, Jet(group.fields[-1])} == set(row.coefficients) for row in conditions)
            if group.multiplier is not None and holds_lift:
                check, own = _net_flow(group, slope, conditions, space)
                new_groups += check
                new_conditions += own
    return new_groups, new_conditions


def _net_flow(
    group: Group, lift: Jet, conditions: Sequence[WallRow], space: Space
) -> tuple[list[Group], list[WallRow]]:
    """The potential flow with the divergence of u and its flow through the walls, if that is given on all of them.

    Nothing reads it. It has no solution if those two disagree, which the solve of v would not notice.
    """
    flows = []
    for row in conditions:
        axis = space.axis_of(row.wall)
        normal = Jet(group.fields[space.directions.index(axis)])
        if set(row.jets(space)) - {lift} == {normal} and not row.other:
            flows.append((row, axis, row.data / row.coefficients[normal]))
    if len(flows) < len(all_walls(space.domain)):
        return [], []
    field = space.jet(space.add_field(f"net flow {space.name(lift.field)}")).field
    laplacian = Polynomial.total(Polynomial.of_jets(Jet(field, along(axis, 2))) for axis in space.directions)
    terms = laplacian - Polynomial.of_jets(lift.differentiated(along(LINE)))
    rows = [WallRow(row.wall, row.text, {Jet(field, along(axis)): sp.S.One}, data) for row, axis, data in flows]
    return [Group((field,), (Row(group.rows[0].label, terms),), evolved=False)], rows


def _divergence_in(expression: sp.Expr, u: list[sp.Expr], space: Space) -> sp.Expr | None:
    """s, if the equation says that div u = s."""
    slopes = list(map(sp.diff, u, space.present_coordinates))
    own = {node for node in jet_nodes(expression) if base_and_variables(node)[0] in u}
    if own != set(slopes) or rate_nodes(expression):
        return None
    symbols = {slope: sp.Dummy(real=True) for slope in slopes}
    plain = replace_jets(expression, dict(symbols))
    factor, *others = (plain.diff(symbol) for symbol in symbols.values())
    if factor.has(sp.Derivative, sp.Subs, *symbols.values()) or any(sp.expand(other - factor) for other in others):
        return None
    return -plain.xreplace(dict.fromkeys(symbols.values(), sp.S.Zero)) / factor


def _has_multiplier(u: list[sp.Expr], equations: list[Zero], space: Space) -> bool:
    """Whether a field stands only as a gradient, in equations that hold dt u or are of second order in u."""

    def is_for_u(nodes: list[sp.Expr]) -> bool:
        jets = list(map(base_and_variables, nodes))
        evolved = [base for base, variables in jets if t in variables]
        return any(base in u for base in evolved or [base for base, variables in jets if len(variables) > 1])

    nodes = [jet_nodes(apply_derivatives(zero.expression)) for zero in equations]
    for p in space.fields:
        uses = [(node, own) for own in nodes for node in own if base_and_variables(node)[0] == p]
        is_gradient = {node for node, _ in uses} == set(map(p.diff, space.present_coordinates))
        if is_gradient and all(is_for_u(own) for _, own in uses):
            return True
    return False


def _lifted(equations: list[Zero], index: int, u: list[sp.Expr], source: sp.Expr, space: Space) -> list[Zero]:
    label = equations[index].label
    is_evolved = any(node.expr in u for zero in equations for node in rate_nodes(zero.expression))
    if is_evolved and has_fields(source):
        raise _refusal(label, source, "holds a field, and the vector has a dt")
    v = [space.auxiliary("solenoidal", part) for part in u]
    coordinates = space.present_coordinates[-1:] if space.walled else space.present_coordinates
    potential = None
    if is_evolved and space.walled:
        lift = _integral(label, source, space)
    else:
        potential = _potential(f"potential({space.name(*(space.jet(part).field for part in u))})", space)
        lift = {coordinate: potential.diff(coordinate) for coordinate in coordinates}
    for part, rest, coordinate in zip(u, v, space.present_coordinates, strict=True):
        own = lift.get(coordinate, sp.S.Zero)
        equations = space.rewriting.add(rule_for(part, [], rest + own), equations)
        # Without dt only a guess is set, and the fields of the source may not have been.
        space.lifts[part] = rest, own if is_evolved else sp.S.Zero
    equations[index] = Zero(label, sp.Add(*map(sp.diff, v, space.present_coordinates)))
    if potential is None:
        return equations

    sources = {potential: source}
    if space.walled:
        # The Galerkin method takes no third derivative across a wall, and needs none.
        equations = space.rewriting.add(rule_for(potential, [*coordinates, *coordinates], source), equations)
    elif is_evolved:
        rate = sp.S.Zero
        if source.has(t):
            rate = _potential(f"dt({potential.name})", space)
            sources[rate] = source.diff(t)
        equations = space.rewriting.add(rule_for(potential, [t], rate), equations)
    for field, value in sources.items():
        equations.append(Zero(label, sp.Add(*(field.diff(coordinate, 2) for coordinate in coordinates)) - value))
    return equations


def _potential(name: str, space: Space) -> AppliedUndef:
    potential = space.add_field(name)
    space.lift_potentials.append(space.jet(potential).field)
    return potential


def _integral(label: str, source: sp.Expr, space: Space) -> dict[sp.Symbol, sp.Expr]:
    """Along the last walled axis that has one, from its lower wall."""
    terms = sp.expand(apply_derivatives(source, space.jumps))
    for axis in reversed(space.walled_axes):
        z = space.coordinates[axis]
        integral = sp.integrate(terms, z, conds="none", meijerg=False)
        if not integral.has(sp.Integral, sp.I) and _is_supported(integral, space):
            return {z: integral - integral.subs(z, space.axes[axis].line.origin)}
    raise _refusal(label, source, "has no integral in closed form across the walls, and the vector has a dt")


def _is_supported(expression: sp.Expr, space: Space) -> bool:
    try:
        check_symbols(expression, "The lift", space)
    except ProblemError:
        return False
    return True


def _refusal(label: str, source: sp.Expr, fault: str) -> ProblemError:
    return ProblemError(
        f"{label} gives the divergence {quote(source)}, which {fault}. If the flow is slow, leave out the inertia: "
        "without a dt of the vector, any divergence can be given."
    )
