"""Find each coefficient that may jump, and multiplies a second derivative across its jump.

sympy turns `(k * T.diff(z)).diff(z)` into `k * T.diff(z, 2)` if k is a `Piecewise`, so nothing tells which was meant.
`div(k * grad(T))` gives that term too, but with a `Jump` beside it, which says that the flux is continuous.
"""

from collections.abc import Iterator

import sympy as sp

from fcpde.compiler.space import Jet, Space, along
from fcpde.language.expressions import is_jet
from fcpde.language.jumps import DroppedJump, Jump, differentiate, rough_terms, without_jumps
from fcpde.language.means import MeanOf


def find_dropped_jumps(equation: sp.Expr, space: Space) -> Iterator[DroppedJump]:
    """`equation` is 0. Whether a coefficient does jump depends on the parameters, and is left to `check_jumps`."""
    rough = rough_terms(equation)
    # A derivative that is still held keeps its jump.
    held = {node: sp.Dummy(real=True) for node in rough.atoms(sp.Derivative, MeanOf) if not is_jet(node)}
    rough = rough.xreplace(held)
    for jet in sorted(set(space.jets_in(rough))):
        for axis in space.directions:
            if jet.orders[axis] > 1 and not jet.time:
                coefficient = _slope(without_jumps(rough), space.expression(jet), space)
                yield from _jumps_of(coefficient - _part_in_fluxes(rough, jet, axis, space), axis, space)


def _slope(expression: sp.Expr, node: sp.Expr, space: Space) -> sp.Expr:
    """The derivative with respect to a jet or a Jump, with all others held fixed."""
    others = [*expression.atoms(Jump), *map(space.expression, space.jets_in(expression))]
    symbols = {other: sp.Dummy(real=True) for other in (node, *others)}
    slope = without_jumps(differentiate(expression.xreplace(symbols), symbols[node]))
    return slope.xreplace({symbol: other for other, symbol in symbols.items()})


def _part_in_fluxes(terms: sp.Expr, jet: Jet, axis: int, space: Space) -> sp.Expr:
    """What the jet's coefficient has from derivatives that kept their jumps. A flux has a Jump for each switch."""
    across = [jump for jump in terms.atoms(Jump) if jump.args[1].has(space.coordinates[axis])]
    fluxes = {jump.args[0]: jump for jump in sorted(across, key=sp.default_sort_key)}
    in_flux = space.expression(jet.differentiated(along(axis, -1)))
    return sp.Add(*(_slope(terms, jump, space) * _slope(flux, in_flux, space) for flux, jump in fluxes.items()))


def _jumps_of(coefficient: sp.Expr, axis: int, space: Space) -> Iterator[DroppedJump]:
    if coefficient.could_extract_minus_sign():
        coefficient = -coefficient
    jumps = differentiate(coefficient, space.coordinates[axis]).atoms(Jump)
    for switch in sorted({jump.args[1] for jump in jumps}, key=sp.default_sort_key):
        # No flux gives a switch on the second derivative itself, as in Max(f.diff(z, 2), 0).
        if all(jet.orders[axis] < 2 for jet in space.jets_in(switch)):
            yield DroppedJump(coefficient, switch)
