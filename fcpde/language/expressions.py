"""Accept, measure and quote the expressions that users write."""

import itertools
import numbers
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.errors import ProblemError

MOST_NODES = 200_000
GREATEST_DEPTH = 100
LONGEST_QUOTE = 160


def _in_sympy(operation: Callable[..., Any], is_reflected: bool = False) -> Callable[..., Any]:
    """A method that applies an operator to the sympy forms of its operands."""
    if is_reflected:
        return lambda right, left: operation(_operand(left), _operand(right))
    return lambda *operands: operation(*map(_operand, operands))


class ActsAsExpression(ABC):
    """Something that becomes a sympy expression in any arithmetic, and wherever an expression is wanted."""

    _op_priority = 100.0

    @abstractmethod
    def _sympy_(self) -> Any: ...

    __add__ = __radd__ = _in_sympy(operator.add)
    __mul__ = _in_sympy(operator.mul)
    __rmul__ = _in_sympy(operator.mul, is_reflected=True)
    __sub__ = _in_sympy(operator.sub)
    __rsub__ = _in_sympy(operator.sub, is_reflected=True)
    __truediv__ = _in_sympy(operator.truediv)
    __rtruediv__ = _in_sympy(operator.truediv, is_reflected=True)
    __pow__ = _in_sympy(operator.pow)
    __rpow__ = _in_sympy(operator.pow, is_reflected=True)
    __neg__ = _in_sympy(operator.neg)
    __abs__ = _in_sympy(abs)


def _operand(value: Any) -> Any:
    return value._sympy_() if isinstance(value, ActsAsExpression) else value


Number: TypeAlias = float | sp.Expr
# What users may give for an expression: also a number, three components for a vector, or three rows for a tensor.
ExpressionLike: TypeAlias = sp.Expr | sp.MatrixBase | complex | Sequence[Number] | np.ndarray | ActsAsExpression
Expression: TypeAlias = sp.Expr | sp.ImmutableMatrix


def is_matrix(value: Any) -> bool:
    """Whether it is a vector or a tensor."""
    return isinstance(value, sp.MatrixBase)


def is_vector(value: Any) -> bool:
    return is_matrix(value) and value.cols == 1


def is_tensor(value: Any) -> bool:
    return is_matrix(value) and value.cols > 1


def rank_of(value: Expression) -> int:
    """The number of its indices."""
    return is_matrix(value) + is_tensor(value)


def kind_of(value: Expression) -> str:
    return ("scalar", "vector", "tensor")[rank_of(value)]


def component_shape(value: Expression) -> tuple[int, ...]:
    """The leading axes of an array of its values."""
    return (3,) * rank_of(value)


def component_labels(rank: int) -> list[str]:
    """In the order of `components`: x, y, z for a vector, and xx, xy, ..., zz for a tensor."""
    return ["".join(axes) for axes in itertools.product("xyz", repeat=rank)]


def components(value: Expression) -> list[sp.Expr]:
    """A tensor's come row by row. All nine are listed even if it is symmetric."""
    return list(value) if is_matrix(value) else [value]


def has_fields(expression: sp.Basic) -> bool:
    return bool(expression.has(AppliedUndef))


def is_jet(expression: sp.Basic) -> bool:
    """Whether it is a field, or a derivative of one."""
    if isinstance(expression, sp.Derivative):
        expression = expression.expr
    return isinstance(expression, AppliedUndef)


def is_finite(expression: sp.Basic) -> bool:
    return not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo)


def as_expression(value: Any, role: str) -> Expression:
    """A sympy scalar, or a 3x1 or 3x3 matrix. Text is refused, because sympy would run it as code."""
    value = _operand(value)
    if isinstance(value, np.ndarray) and value.shape == (3, 3):
        value = value.tolist()
    if isinstance(value, list | tuple | np.ndarray) and len(getattr(value, "shape", [0])) == 1:
        entries = [as_expression(entry, role) for entry in value[:4]]
        if len(value) == 3 and all(map(is_vector, entries)):
            return sp.ImmutableMatrix([list(row) for row in entries])
        if len(value) != 3 or any(map(is_matrix, entries)):
            raise ProblemError(f"{role} has {len(value)} entries. A vector has three scalar components.")
        return sp.ImmutableMatrix(entries)
    if isinstance(value, sp.MatrixExpr) and not is_matrix(value):
        value = value.as_explicit()
    if is_matrix(value):
        if value.shape not in ((3, 1), (3, 3)):
            raise ProblemError(
                f"{role} is a {value.rows}x{value.cols} matrix. On any domain vectors are 3x1, and tensors 3x3: build "
                "them from ex, ey and ez, as in ex * ez.T."
            )
        return sp.ImmutableMatrix(value)
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        return sp.sympify(value)
    if isinstance(value, np.ndarray):
        raise ProblemError(
            f"{role} is an array. Write a number or a sympy expression. To put an array into an equation, declare a "
            "field g with Eq(dt(g), 0), and give it the array with sim.set."
        )
    if not isinstance(value, sp.Expr):
        raise ProblemError(f"{role} is {shorten(repr(value))}. Write a number or a sympy expression.")
    return value


def check_size(expression: Expression, role: str) -> None:
    """Refuse what would take sympy very long. Shared subexpressions count each time they occur."""
    sizes: dict[int, tuple[int, int]] = {}

    def measure(node: sp.Basic, level: int) -> tuple[int, int]:
        if id(node) not in sizes and level <= GREATEST_DEPTH:
            below = [measure(argument, level + 1) for argument in node.args]
            sizes[id(node)] = 1 + sum(size for size, _ in below), 1 + max((depth for _, depth in below), default=0)
        size, depth = sizes.get(id(node), (1, 1))
        if size > MOST_NODES or level + depth > GREATEST_DEPTH:
            raise ProblemError(
                f"{role} is too large: the limit is {MOST_NODES:,} nodes, nested {GREATEST_DEPTH} deep. "
                "Simplify it, or give a repeated part a field of its own."
            )
        return size, depth

    for component in components(expression):
        measure(component, 0)


class _Printer(sp.StrPrinter):
    def _print_Function(self, expression: sp.Function) -> str:
        if isinstance(expression, AppliedUndef):
            return str(expression.name)
        return str(super()._print_Function(expression))

    def _print_Derivative(self, expression: sp.Derivative) -> str:
        text = self.doprint(expression.expr)
        along = "".join(str(variable) for variable in expression.variables if str(variable) != "t")
        if along:
            text = f"d{along}({text})"
        for _ in range(sum(str(variable) == "t" for variable in expression.variables)):
            text = f"dt({text})"
        return str(text)

    def _print_Jump(self, expression: sp.Function) -> str:
        return f"(any jump at {self.doprint(expression.args[1])} = 0)"

    def _print_Dummy(self, expression: sp.Dummy) -> str:
        return str(expression.name)

    def _print_MatrixBase(self, expression: sp.MatrixBase) -> str:
        parts = [self.doprint(component) for component in expression]
        if is_tensor(expression):
            return self._tensor(parts)
        # A vector whose components differ only as u_x, u_y and u_z do is printed by its name.
        stems = {part.replace(f"_{axis}", "") for part, axis in zip(parts, "xyz", strict=True)}
        return str(stems.pop()) if len(stems) == 1 and "_x" in parts[0] else f"({', '.join(parts)})"

    def _tensor(self, parts: list[str]) -> str:
        stem = parts[0].replace("_xx", "")
        general = component_labels(2)
        symmetric = ["".join(sorted(label)) for label in general]
        for labels in general, symmetric:
            if "_xx" in parts[0] and parts == [parts[0].replace("_xx", f"_{label}") for label in labels]:
                return stem
        rows = [f"({', '.join(parts[first : first + 3])})" for first in (0, 3, 6)]
        return f"({', '.join(rows)})"


def shorten(text: str, longest: int = LONGEST_QUOTE) -> str:
    return text if len(text) <= longest else text[:longest] + " ..."


def in_full(expression: Any) -> str:
    return str(_Printer({"full_prec": False}).doprint(expression))


def quote(expression: Any, longest: int = LONGEST_QUOTE) -> str:
    """An expression as its author would recognise it: dz(u_x), not Derivative(u_x(x, y, z, t), z)."""
    return shorten(in_full(expression), longest)
