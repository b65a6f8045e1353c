"""Take the uniform unknowns that hold means to given values out of the evolution equations."""

from dataclasses import dataclass, replace

import sympy as sp

from fcpde.compiler.expand import apply_derivatives, expand_pointwise
from fcpde.compiler.groups import Group, quote_terms, rows_by_field
from fcpde.compiler.polynomial import Monomial, Polynomial
from fcpde.compiler.rewriting import Zero
from fcpde.compiler.space import Jet, Space
from fcpde.errors import ProblemError, cannot_hold
from fcpde.language.expressions import has_fields, quote
from fcpde.language.means import MeanOf, mean_of
from fcpde.language.symbols import COORDINATES, t
from fcpde.plan.records import LINE


@dataclass(frozen=True)
class HeldMean:
    """The mean of the sum of coefficients[jet] * jet is `value`. dt of each field has shape[field] * `unknown`."""

    label: str
    coefficients: dict[Jet, sp.Expr]
    value: sp.Expr
    unknown: sp.Expr
    shape: dict[int, sp.Expr]


def hold_means(
    groups: list[Group], constraints: list[Zero], unknowns: list[sp.Expr], space: Space
) -> tuple[list[Group], list[HeldMean]]:
    """The groups without the unknowns. Which unknown goes with which constraint does not matter."""
    # The normal component of a solenoidal vector has its mean from the walls.
    normals = {vector[space.directions.index(axis)] for vector in space.solenoidal for axis in space.walled_axes}
    allowed = {field for group in groups if group.evolved for field in group.fields} - normals

    def is_profile(monomial: Monomial) -> bool:
        if space.walled:
            return monomial.is_profile(space)
        return monomial.is_single and not space.varies_off_line(monomial.factor)

    held = []
    for (label, expression), unknown in zip(constraints, unknowns, strict=True):
        symbols = {mean: sp.Dummy() for mean in sorted(expression.atoms(MeanOf), key=sp.default_sort_key)}
        outer = expression.xreplace(symbols)
        factors = {mean: outer.diff(symbol) for mean, symbol in symbols.items()}
        inside = sp.Add(*(factor * mean.args[0] for mean, factor in factors.items()))
        is_linear = not inside.has(MeanOf, *symbols.values())
        terms = expand_pointwise(inside, space) if is_linear else Polynomial()
        if not terms or not all(map(is_profile, terms.terms)) or not set(terms.fields(space)) <= allowed:
            raise ProblemError(
                f"{label} cannot be imposed. A mean that is held must be linear in evolved fields, with a weight that "
                f"may depend on {space.axes[LINE].name}. For anything else give {quote(unknown)} an equation of its "
                f"own, as Eq({quote(unknown)} * Mean(f**2), 1)."
            )
        number = space.jet(unknown).field
        shape = {}
        for field, row in rows_by_field(groups).items():
            own = row.terms.holding([number], space)
            if own:
                if field not in allowed or not all(is_profile(term) and not any(term.outer) for term in own.terms):
                    raise ProblemError(
                        f"{row.label} holds {quote_terms(own, space)}. {quote(unknown)} holds a mean to a value, so it "
                        f"may only be a force along the walls, or a source, times a function of "
                        f"{space.axes[LINE].name}."
                    )
                shape[field] = own.coefficients()[Jet(number)]
        groups = [_without(number, group, space) for group in groups]
        value = -outer.xreplace(dict.fromkeys(symbols.values(), sp.S.Zero))
        held.append(HeldMean(label, terms.coefficients(), value, unknown, shape))
    return groups, held


def _without(field: int, group: Group, space: Space) -> Group:
    rows = (replace(row, terms=row.terms - row.terms.holding([field], space)) for row in group.rows)
    return replace(group, rows=tuple(rows))


def values_of_unknowns(held: list[HeldMean], groups: list[Group], space: Space) -> dict[sp.Expr, sp.Expr]:
    """Each as an expression of means, from the time derivative of the constraints. `groups` lack the unknowns."""

    def mean(constraint: HeldMean, of: dict[int, sp.Expr]) -> sp.Expr:
        terms = (
            coefficient * apply_derivatives(space.held_derivative(of.get(jet.field, sp.S.Zero), jet.orders))
            for jet, coefficient in constraint.coefficients.items()
        )
        return mean_of(sp.Add(*terms), COORDINATES)

    if not held:
        return {}
    rows = rows_by_field(groups)
    rates = {jet.field: rows[jet.field].terms.expression(space) for own in held for jet in own.coefficients}
    matrix = sp.Matrix([[mean(own, other.shape) for other in held] for own in held])
    if not has_fields(matrix) and matrix.det() == 0:
        unmoved = [own for index, own in enumerate(held) if not any(matrix.row(index))]
        raise cannot_hold([own.label for own in unmoved[:1] or held])
    right = sp.Matrix([sp.diff(own.value, t) - mean(own, rates) for own in held])
    return dict(zip((own.unknown for own in held), matrix.LUsolve(right), strict=True))
