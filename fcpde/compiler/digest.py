"""Hashes of expressions that do not depend on how these are written.

An expression is a rational function of atoms: symbols, derivatives of fields, conditions, and functions of other
expressions. Each atom is hashed to an integer modulo a large prime, and the rest is exact arithmetic modulo that prime.
So every term and every branch counts, however small or brief, and expanding or factoring changes nothing.
Files store these hashes, so the recipe must never change.
"""

import hashlib
import math
from fractions import Fraction

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.compiler.compilation import Compilation
from fcpde.compiler.groups import rows_by_field
from fcpde.language.expressions import Expression, components
from fcpde.language.problem import Problem
from fcpde.language.symbols import t
from fcpde.plan.records import Reduction

# P = K Q + 1 and Q are prime. K-th powers have order Q modulo P, so they have unique rational powers.
_Q = 2**127 - 1
_K = 124
_P = _K * _Q + 1
# A square root of -1 modulo P.
_I = next(pow(base, (_P - 1) // 4, _P) for base in range(2, 100) if pow(base, (_P - 1) // 2, _P) == _P - 1)
_MOST_OPERATIONS_EXPANDED = 40


def _atom(*labels: object) -> int:
    return pow(int.from_bytes(hashlib.sha256(repr(labels).encode()).digest()), _K, _P)


def _inverse(value: int) -> int:
    return pow(value, _P - 2, _P)


def _fraction(number: sp.Number) -> Fraction:
    """The number without the round-off of floats: 0.1 * 3 is 3/10, and 1 / 3 is 1/3."""
    if number.is_Rational and max(abs(number.p), number.q) < 10**15:
        return Fraction(number.p, number.q)
    value = float(number)
    if math.isfinite(value) and abs(value) < 1e6:
        simple = Fraction(value).limit_denominator(1000)
        if abs(float(simple) - value) <= 2 * math.ulp(value):
            return simple
    return Fraction(str(sp.Float(number, 30).evalf(15)))


def _power(atom: int, exponent: Fraction) -> int:
    return pow(atom, exponent.numerator * pow(exponent.denominator, -1, _Q) % _Q, _P)


class _Hasher:
    """Hashers of different `variant` differ in the atoms that stand for fields, and in nothing else."""

    def __init__(self, variant: int = 0) -> None:
        self._variant = variant
        self._known: dict[sp.Basic, int] = {}

    def __call__(self, node: sp.Basic) -> int:
        if node not in self._known:
            self._known[node] = self._hash(node) % _P
        return self._known[node]

    def _hash(self, node: sp.Basic) -> int:
        if node.is_Rational or node.is_Float:
            number = _fraction(node)
            return number.numerator * _inverse(number.denominator)
        if isinstance(node, AppliedUndef):
            return _atom("field", node.name, self._variant)
        if isinstance(node, sp.Derivative):
            return self._derivative(node)
        if node.is_Add:
            return sum(map(self, node.args))
        if node.is_Mul:
            return math.prod(map(self, node.args))
        if node.is_Pow and (node.exp.is_Rational or node.exp.is_Float):
            whole, rest = divmod(_fraction(node.exp), 1)
            base = self(node.base)
            return pow(base, whole % (_P - 1), _P) * _power(_atom("root", base), rest)
        if node.is_Pow:
            return self._exponential(self(node.base), node.exp)
        if isinstance(node, sp.Piecewise):
            result = _atom("undefined")
            for value, condition in reversed(node.args):
                result = (self(condition) * self(value) + (1 - self(condition)) * result) % _P
            return result
        if isinstance(node, sp.logic.boolalg.Boolean) and not node.is_Symbol:
            return self._condition(node)
        return self._function(node)

    def _derivative(self, node: sp.Derivative) -> int:
        if not isinstance(node.expr, AppliedUndef):
            applied = node.doit()
            if applied != node and not isinstance(applied, sp.Derivative):
                return self(applied)
            node = applied
        return _atom("derivative", self(node.expr), sorted(map(str, node.variables)))

    def _condition(self, node: sp.Basic) -> int:
        """A condition is the function that is 1 where it holds, and 0 elsewhere."""
        if isinstance(node, sp.logic.boolalg.BooleanAtom):
            return int(bool(node))
        if isinstance(node, sp.StrictLessThan | sp.StrictGreaterThan):
            return _atom("negative", (self(node.lts) - self(node.gts)) % _P)
        if isinstance(node, sp.LessThan | sp.GreaterThan):
            return 1 - _atom("negative", (self(node.gts) - self(node.lts)) % _P)
        if isinstance(node, sp.And):
            return math.prod(map(self, node.args))
        if isinstance(node, sp.Not):
            return 1 - self(node.args[0])
        if isinstance(node, sp.Or):
            return 1 - math.prod(1 - self(argument) for argument in node.args)
        return self._function(node)

    def _exponential(self, base: object, exponent: sp.Expr) -> int:
        """b^(c1 m1 + c2 m2 + ...) = (b^m1)^c1 (b^m2)^c2 ..., for numbers c."""
        if sp.count_ops(exponent) <= _MOST_OPERATIONS_EXPANDED:
            exponent = sp.expand_mul(exponent)
        terms = (term.as_coeff_Mul() for term in sp.Add.make_args(exponent))
        return math.prod(_power(_atom("power", base, self(m)), _fraction(c)) for c, m in terms) % _P

    def _function(self, node: sp.Basic) -> int:
        name = type(node).__name__
        if isinstance(node, sp.exp):
            return self._exponential("e", node.args[0])
        if isinstance(node, sp.sin | sp.cos | sp.tan | sp.sinh | sp.cosh | sp.tanh):
            # cos a + i sin a = exp(i a), and cosh a + sinh a = exp(a)
            base, unit = ("e", 1) if name.endswith("h") else ("exp(i)", _I)
            rising = self._exponential(base, node.args[0])
            even = (rising + _inverse(rising)) * _inverse(2)
            odd = (rising - _inverse(rising)) * _inverse(2 * unit)
            return {"cos": even, "sin": odd, "tan": odd * _inverse(even)}[name[:3]]
        if node is sp.E:
            return self._exponential("e", sp.S.One)
        if not node.args:
            return _atom("symbol", getattr(node, "name", name))
        arguments = list(map(self, node.args))
        if isinstance(node, sp.Min | sp.Max):
            arguments.sort()
        return _atom(name, arguments)


def _text(*labels: object) -> str:
    return hashlib.sha256(repr(labels).encode()).hexdigest()[:32]


def expression_digest(expression: Expression) -> str:
    """A hash that equal expressions share."""
    return _text(*map(_Hasher(), components(expression)))


def problem_digests(problem: Problem, compilation: Compilation) -> dict[str, list[str]]:
    """The sorted hashes of the equations, and of each wall's conditions, whatever the grid and the parameter values."""
    first = _Hasher(0)
    second = _Hasher(1)
    space = compilation.space
    zeros = {"the equations": [part for eq in problem.equations for part in components(eq.lhs - eq.rhs)]}
    for row in compilation.conditions:
        zeros.setdefault(f"the conditions on the {row.wall.name} wall", []).append(row.left(space) - row.data)
    for field, equation in rows_by_field(compilation.groups).items():
        side = space.reductions.get(field, Reduction()).side
        if side is not None:
            wall = space.domain.walls(space.coordinates[space.reductions[field].axis])[side]
            rate = space.fields[field].diff(t) - equation.terms.expression(space)
            zeros[f"the conditions on the {wall.name} wall"].append(rate)
    # E = 0 and c E = 0 are one equation, and c cancels in the ratio of E for two variants of the fields.
    return {
        label: sorted(_text(first(zero) * _inverse(second(zero)) % _P) for zero in listed if first(zero))
        for label, listed in zeros.items()
    }
