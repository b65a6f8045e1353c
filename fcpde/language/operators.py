"""Vector calculus, from sympy to sympy."""

from collections.abc import Callable

import sympy as sp
from sympy.core.function import AppliedUndef

from fcpde.errors import ProblemError
from fcpde.language import expressions
from fcpde.language.expressions import Expression, ExpressionLike, has_fields, is_matrix, is_tensor, is_vector, quote
from fcpde.language.jumps import Jump, differentiate
from fcpde.language.means import MeanOf
from fcpde.language.symbols import COORDINATES, NormalDerivative, OnGrid, t

_CYCLIC_PAIRS = (1, 2), (2, 0), (0, 1)


def _operand(value: ExpressionLike, operator: str) -> Expression:
    expression = expressions.as_expression(value, f"The argument of {operator}")
    expressions.check_size(expression, f"The argument of {operator}")
    return expression


def _vector_or_tensor(value: ExpressionLike, operator: str) -> sp.ImmutableMatrix:
    expression = _operand(value, operator)
    if not is_matrix(expression):
        raise ProblemError(
            f"{operator} needs a vector, but got the scalar {quote(expression)}. "
            "Declare it with box.vector, or give it a direction, as in f * ez."
        )
    return expression


def _vector(value: ExpressionLike, operator: str) -> sp.ImmutableMatrix:
    expression = _vector_or_tensor(value, operator)
    if not is_vector(expression):
        raise ProblemError(
            f"{operator} needs a vector, but got the tensor {quote(expression)}. Take one column, as in S[:, 0]."
        )
    return expression


def _by_component(function: Callable[[sp.Expr], sp.Expr], expression: Expression) -> Expression:
    return expression.applyfunc(function) if is_matrix(expression) else function(expression)


def _is_linear(term: sp.Expr) -> bool:
    if isinstance(term, AppliedUndef | OnGrid | Jump | MeanOf) or not has_fields(term):
        return True
    if isinstance(term, sp.Derivative | NormalDerivative):
        return _is_linear(term.args[0])
    with_fields = [argument for argument in term.args if has_fields(argument)]
    return (term.is_Add or (term.is_Mul and len(with_fields) == 1)) and all(map(_is_linear, with_fields))


def _differentiate(expression: sp.Expr, coordinate: sp.Symbol) -> sp.Expr:
    """Products of fields stay inside the derivative, which saves transforms and conserves their mean."""
    terms = sp.Add.make_args(expression)
    linear = sp.Add(*filter(_is_linear, terms))
    products = sp.Add(*(term for term in terms if not _is_linear(term) and term.has(coordinate)))
    held = 0 if products == 0 else sp.Derivative(products, coordinate)
    return differentiate(linear, coordinate) + held


def dt(field: ExpressionLike) -> Expression:
    """The partial derivative in time.

    In an equation it may be applied twice or more, have any factor, or act on a sum of derivatives with constant
    coefficients, as in `dt(f - lap(f))`. What is under it is then evolved as `M(f)`, and f is found from that, with f's
    wall conditions. With derivatives under `dt`, a solenoidal vector's multiplier can be read only if it has a value on
    each wall.

    In `Eq(dt(X), ...)` on a wall, X is linear in the fields with constant coefficients, such as `T` or `psi.diff(z)`.
    Its value on that wall becomes a further unknown, which starts from the fields that you set. If X is made of fields
    without `dt`, set it yourself, as in `sim.set(psi.diff(z), value)`.

    Args:
        field: An expression.

    Returns:
        Its derivative, of the same shape.

    Raises:
        ProblemError: If the argument is not an expression.

    Example:
        >>> dt(t**2 * x)
        2*t*x
    """
    return _by_component(lambda scalar: differentiate(scalar, t), _operand(field, "dt"))


def dn(field: ExpressionLike) -> Expression:
    """The derivative along a wall's outward normal, for wall conditions only.

    Args:
        field: An expression.

    Returns:
        An expression of the same shape, which takes its meaning from the wall that it is given to.

    Raises:
        ProblemError: If the argument is not an expression.

    Example:
        >>> insulating = Eq(fc.dn(T), 0)
    """
    return _by_component(NormalDerivative, _operand(field, "dn"))


def on_grid(field: ExpressionLike) -> Expression:
    """The values of an expression on the grid, which sympy cannot simplify. For diagnostics only.

    div(on_grid(curl(a))) differentiates numbers, where div(curl(a)) is 0 by algebra.

    Args:
        field: An expression.

    Returns:
        An expression of the same shape.

    Raises:
        ProblemError: If the argument is not an expression.

    Example:
        >>> fc.div(fc.on_grid(fc.curl(a))) == 0
        False
    """
    return _by_component(OnGrid, _operand(field, "on_grid"))


def grad(scalar: ExpressionLike) -> sp.ImmutableMatrix:
    """The gradient.

    Args:
        scalar: A scalar expression, or a vector u.

    Returns:
        A vector, or the tensor whose entry [i, j] is the derivative of u[j] along axis i.

    Raises:
        ProblemError: If the argument is a tensor.

    Example:
        >>> list(fc.grad(x * z))
        [z, 0, x]
    """
    expression = _operand(scalar, "grad")
    if is_tensor(expression):
        raise ProblemError(
            f"grad needs a scalar or a vector, but got the tensor {quote(expression)}. "
            "For (u . grad) S write advect(u, S); for one component, grad(S[0, 2])."
        )
    parts = expressions.components(expression)
    return sp.ImmutableMatrix([[_differentiate(part, coordinate) for part in parts] for coordinate in COORDINATES])


def div(vector: ExpressionLike) -> Expression:
    """The divergence.

    A derivative of a product of fields, such as `div(rho * u)`, stays unexpanded and is taken after the product is
    transformed. That saves transforms, and conserves the mean along periodic axes. `.doit()` applies the product rule.

    Args:
        vector: A vector expression, or a tensor S.

    Returns:
        A scalar, or the vector whose entry j is the divergence of S[:, j].

    Raises:
        ProblemError: If the argument is a scalar.

    Example:
        >>> fc.div(x**2 * fc.ex)
        2*x
    """
    operand = _vector_or_tensor(vector, "div")
    if is_tensor(operand):
        return sp.ImmutableMatrix([div(operand[:, column]) for column in range(3)])
    return sp.Add(*map(_differentiate, operand, COORDINATES))


def curl(vector: ExpressionLike) -> sp.ImmutableMatrix:
    """The curl.

    Args:
        vector: A vector expression.

    Returns:
        A vector.

    Raises:
        ProblemError: If the argument is a scalar.

    Example:
        >>> list(fc.curl(z * fc.ex))
        [0, 1, 0]
    """
    v = _vector(vector, "curl")
    parts = [_differentiate(v[k], COORDINATES[j]) - _differentiate(v[j], COORDINATES[k]) for j, k in _CYCLIC_PAIRS]
    return sp.ImmutableMatrix(parts)


def lap(field: ExpressionLike) -> Expression:
    """The Laplacian of a scalar, or of each component.

    Args:
        field: An expression.

    Returns:
        An expression of the same shape.

    Raises:
        ProblemError: If the argument is not an expression.

    Example:
        >>> lap(x**2 + z**3)
        6*z + 2
    """
    return _by_component(lambda scalar: div(grad(scalar)), _operand(field, "lap"))


def dot(left: ExpressionLike, right: ExpressionLike) -> Expression:
    """The sum over the last index of `left` and the first of `right`.

    Args:
        left: A vector or tensor expression.
        right: Another.

    Returns:
        A scalar for two vectors, a tensor for two tensors, and otherwise a vector.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.dot(x * fc.ex, fc.ex + fc.ez)
        x
    """
    first = _vector_or_tensor(left, "dot")
    second = _vector_or_tensor(right, "dot")
    if is_tensor(first):
        return first * second
    if is_tensor(second):
        return second.T * first
    return sp.Add(*(a * b for a, b in zip(first, second, strict=True)))


def cross(left: ExpressionLike, right: ExpressionLike) -> sp.ImmutableMatrix:
    """The vector product, left x right.

    Args:
        left: A vector expression.
        right: Another.

    Returns:
        A vector.

    Raises:
        ProblemError: If an argument is a scalar.

    Example:
        >>> fc.cross(fc.ex, fc.ey) == fc.ez
        True
    """
    return _vector(left, "cross").cross(_vector(right, "cross"))


def advect(carrier: ExpressionLike, field: ExpressionLike) -> Expression:
    """The advection term (carrier . grad) field.

    Args:
        carrier: A vector expression, such as the velocity.
        field: An expression.

    Returns:
        An expression of the shape of `field`.

    Raises:
        ProblemError: If `carrier` is a scalar.

    Example:
        >>> fc.advect(z * fc.ex, x**2)
        2*x*z
    """
    along = _vector(carrier, "advect")
    return _by_component(lambda scalar: dot(along, grad(scalar)), _operand(field, "advect"))
