"""Compile an expression whose values are wanted on the grid."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from fcpde.compiler.check_jumps import check_jumps
from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.complex_parts import complex_parts
from fcpde.compiler.expand import apply_derivatives, expand_pointwise
from fcpde.compiler.find_forms import build_sweep
from fcpde.compiler.lower import Lowering
from fcpde.compiler.rewriting import rate_nodes
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError
from fcpde.language.expressions import Expression, check_size, components, quote
from fcpde.language.jumps import Jump
from fcpde.language.means import MeanOf
from fcpde.language.symbols import NormalDerivative, OnGrid, gamma
from fcpde.plan.records import LINE, Sweep


@dataclass(frozen=True)
class Query:
    """Sources past the Plan's components are the multipliers of `plan.solves[i]`, for i in `multipliers`,
    and then the values on the grid of each OnGrid or MeanOf in `inner`.
    """

    sweep: Sweep
    inner: tuple[sp.Expr, ...]
    multipliers: tuple[int, ...]
    may_jump: bool = False


def compile_query(
    expression: Expression,
    compilation: Compilation,
    role: str = "The expression",
    values: Mapping[sp.Symbol, float] | None = None,
) -> Query:
    """`values` are the parameters' present values, if they are not the declared ones."""
    check_size(expression, role)
    space = Space(compilation.space.domain, compilation.plan.method, compilation.space.parameters, compilation.space)
    named = f"{role} {quote(expression, 60)}"
    stand_ins: dict[sp.Expr, sp.Expr] = {}

    def without(kind: type, part: sp.Expr) -> sp.Expr:
        for node in _outermost(kind, part):
            if node not in stand_ins:
                # A line break is in no user's name.
                stand_ins[node] = space.add_field(f"\n{len(stand_ins)}")
        return part.xreplace(stand_ins)

    parts = []
    for component in components(expression):
        real, imaginary = complex_parts(component, space)
        whole = real if imaginary == 0 else component
        part = without(OnGrid, whole)
        check_symbols(part, named, space, not part.has(NormalDerivative))
        if imaginary != 0:
            raise ProblemError(f"{named} is complex. Take its re, im or abs.")
        part = _without_rates(compilation.space.rewriting(without(MeanOf, part)), compilation, space)
        parts.append(without(MeanOf, apply_derivatives(part.xreplace(compilation.substitutes), space.jumps)))
    for field, reason in compilation.space.rewriting.unreadable.items():
        if any(part.has(field) for part in parts):
            raise ProblemError(f"{named} cannot be evaluated, because of {quote(field)}: {reason}.")
    used = {jet.field for part in parts for jet in space.jets_in(part)}
    multipliers = {index: group for index, group in enumerate(compilation.groups) if group.multiplier in used}
    sources = dict(compilation.sources)
    scales = {}
    for group in multipliers.values():
        assert group.multiplier is not None
        sources[group.multiplier] = len(sources)
        scales[space.fields[group.multiplier]] = space.fields[group.multiplier] / group.multiplier_scale
    for field in stand_ins.values():
        sources[space.jet(field).field] = len(sources)
    for field in sorted(used - set(sources)):
        raise ProblemError(f"{role} uses {space.name(field)}, which has no equation in this problem.")
    parts = [part.xreplace(scales) for part in parts]
    sweep = _sweep(parts, sources, space)
    jumps = [*space.jumps, *_kinks(parts, compilation, space)]
    check_jumps(jumps, space, values or compilation.declared_values)
    return Query(sweep, tuple(stand_ins), tuple(multipliers), bool(jumps))


def _outermost(kind: type, node: sp.Basic) -> list[sp.Expr]:
    if isinstance(node, kind):
        return [node]
    return [found for argument in node.args if argument.has(kind) for found in _outermost(kind, argument)]


def _sweep(parts: list[sp.Expr], sources: dict[int, int], space: Space) -> Sweep:
    polynomials = [expand_pointwise(part, space) for part in parts]
    rest = [polynomial.products(space) for polynomial in polynomials]
    if any(monomial.factor.has(gamma) or monomial.opaque.has(gamma) for part in rest for monomial in part.terms):
        raise ProblemError("gamma is a wavenumber, so it may only multiply terms that are linear in the fields.")
    # The space of a query knows of no solenoidal vector: div(u) must come from the numbers.
    sweep = build_sweep(rest, sources, space)
    lower = Lowering(space, sources)
    forms = list(sweep.forms)
    products = []
    for product, polynomial in zip(sweep.products, polynomials, strict=True):
        linear = polynomial.linear(space)
        if linear:
            product = lower.combine("add", [product, lower.input(len(forms))])
            forms.append(lower.form(linear.coefficients()))
        products.append(product)
    return Sweep(tuple(forms), tuple(products))


def _kinks(parts: list[sp.Expr], compilation: Compilation, space: Space) -> list[Jump]:
    """The jumps of diffusivities that leave a kink in a field whose second derivative is wanted."""
    curved = {jet.field for part in parts for jet in space.jets_in(part) if jet.orders[LINE] > 1}
    groups = (group for group in compilation.groups if group.fields[0] in curved)
    return [jump for group in groups if group.varying for jump in group.varying.jumps]


def _without_rates(expression: sp.Expr, compilation: Compilation, space: Space) -> sp.Expr:
    """Replace dt of an evolved field by what its equation says."""

    def rate(node: sp.Derivative) -> sp.Expr:
        jet = space.jet(node)
        for group in compilation.groups:
            if group.evolved and jet.field in group.fields and jet.time == 1:
                position = group.fields.index(jet.field)
                value = group.rows[position].terms.expression(compilation.space)
                value += sp.Add(*(mean.shape.get(jet.field, 0) * mean.unknown for mean in compilation.held))
                if group.multiplier is not None:
                    along = space.present_coordinates[position]
                    value -= group.multiplier_scale * space.expression(Jet(group.multiplier)).diff(along)
                return apply_derivatives(space.held_derivative(value, jet.orders), space.jumps)
        raise ProblemError(f"{quote(node)} cannot be evaluated: no equation gives it. Only dt of an evolved field can.")

    applied = apply_derivatives(expression, space.jumps)
    return applied.xreplace({node: rate(node) for node in rate_nodes(applied)})
