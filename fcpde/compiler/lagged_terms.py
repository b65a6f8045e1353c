"""Put a group's lagged terms on its right sides, and give back the equations that such a group stands for."""

from collections.abc import Mapping
from dataclasses import replace

from fcpde.compiler.groups import Group
from fcpde.compiler.space import Space
from fcpde.compiler.split import Split


def with_lagged_terms(part: Split, space: Space) -> Split:
    if not part.group.lagged:
        return part
    pairs = zip(part.rights, part.group.lagged, strict=True)
    rights = tuple((right + lagged).constrained(space) for right, lagged in pairs)
    if part.group.varying is not None:
        # That diffusion is inverted in place of the plain one.
        part = replace(part, operator=part.operator.where(lambda monomial: not any(monomial.jets[0].orders)))
    return replace(part, rights=rights, diffuses_only_by_operator=not part.group.evolved)


def as_declared(stepped: Group, declared: Mapping[tuple[int, ...], Group]) -> Group:
    """With the multiplier that its solve finds. A correction was not declared, and keeps rows that make it 0."""
    group = replace(declared.get(stepped.fields, stepped), multiplier=stepped.multiplier)
    if not group.lagged or group.is_correction:
        return group
    pairs = zip(group.rows, group.lagged, strict=True)
    return replace(group, rows=tuple(replace(row, terms=row.terms + lagged) for row, lagged in pairs), lagged=())
