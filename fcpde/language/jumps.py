"""Differentiate expressions that may jump. sympy's derivative of a Piecewise drops the jump without a word."""

import functools

import sympy as sp

_STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
NOT_SMOOTH = (*_STEPS, sp.frac, sp.Mod, sp.Abs, sp.Piecewise, sp.atan2, sp.acot, sp.arg)


class Jump(sp.Function):
    """Jump(e, s) stands for the delta function in a derivative of e, if e jumps where s changes sign.

    Whether it does depends on the domain and the parameters, so the compiler decides.
    """

    nargs = 2
    is_real = True
    # What lambdify calls: away from the jump, the delta function is 0.
    _imp_ = staticmethod(lambda expression, switch: 0.0)

    @classmethod
    def eval(cls, expression: sp.Expr, switch: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if switch.is_number or expression.is_number else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self


class DroppedJump(Jump):
    """The same for the coefficient e of a second derivative, which sympy's `.diff` may have taken out of a flux."""


@functools.lru_cache(maxsize=1024, typed=True)
def derivative(expression: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    """sympy's, which is slow, and is asked for the same few again and again."""
    return expression.diff(*variables)


def differentiate(expression: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    """The derivative where the expression is smooth, plus a Jump for each place where it may not be continuous."""
    for variable in variables:
        if not expression.has(*NOT_SMOOTH):
            expression = derivative(expression, variable)
            continue
        rough = rough_terms(without_jumps(expression))
        switches = [switch for switch in _switches(rough) if switch.has(variable)]
        expression = _smooth_derivative(expression, variable) + sp.Add(*(Jump(rough, switch) for switch in switches))
    return expression


def rough_terms(expression: sp.Expr) -> sp.Expr:
    return sp.Add(*(term for term in sp.Add.make_args(expression) if term.has(*NOT_SMOOTH)))


def without_jumps(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace(dict.fromkeys(expression.atoms(Jump), sp.S.Zero))


def _switches(expression: sp.Expr) -> set[sp.Expr]:
    """Expressions that change sign wherever a part of this one jumps."""
    return {
        *(test.lhs - test.rhs for test in expression.atoms(sp.core.relational.Relational)),
        *(node.args[0] for node in expression.atoms(sp.Heaviside, sp.sign, sp.atan2, sp.acot, sp.arg)),
        *(sp.sin(sp.pi * node.args[0]) for node in expression.atoms(sp.floor, sp.ceiling, sp.frac)),
        *(sp.sin(sp.pi * node.args[0] / node.args[1]) for node in expression.atoms(sp.Mod)),
    }


def _smooth_derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Step functions are held constant."""
    constants: dict[sp.Expr, sp.Dummy] = {}

    def constant(step: sp.Expr) -> sp.Dummy:
        return constants.setdefault(step, sp.Dummy(real=True))

    def frozen(node: sp.Basic) -> sp.Basic:
        if not node.has(*NOT_SMOOTH) or not node.has(variable) or isinstance(node, Jump | sp.Derivative):
            return node
        if isinstance(node, (*_STEPS, sp.arg)):
            return constant(node)
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*((frozen(value), condition) for value, condition in node.args))
        arguments = [frozen(argument) for argument in node.args]
        if isinstance(node, sp.Abs):
            return arguments[0] * constant(sp.sign(node.args[0]))
        if isinstance(node, sp.frac):
            return arguments[0] - constant(sp.floor(node.args[0]))
        if isinstance(node, sp.Mod):
            return arguments[0] - arguments[1] * constant(sp.floor(node.args[0] / node.args[1]))
        return node.func(*arguments)

    return frozen(expression).diff(variable).xreplace({symbol: step for step, symbol in constants.items()})
