"""The operations of a formula that LLVM has. Kernels call Python for the others."""

from fcpde.plan.formula import Formula

INTRINSICS = {"Abs": "fabs", "ceiling": "ceil", "Max": "maximum", "Min": "minimum"}
INTRINSICS |= {name: name for name in ("sin", "cos", "tan", "exp", "log", "floor", "sinh", "cosh", "tanh")}
INTRINSICS |= {name: name for name in ("asin", "acos", "atan", "atan2")}
COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
NATIVE = {*INTRINSICS, *COMPARISONS, "add", "mul", "where", "sign", "Mod", "pow"}


def is_special(formula: Formula) -> bool:
    """Whether it holds an operation that LLVM lacks."""
    waiting = [formula]
    seen = set()
    while waiting:
        if (node := waiting.pop()).arguments and node not in seen and node.operation != "implicit":
            if node.operation not in NATIVE:
                return True
            seen.add(node)
            waiting += node.arguments
    return False
