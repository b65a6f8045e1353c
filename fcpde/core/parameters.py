"""The present values of a problem's parameters."""

from collections.abc import Callable, Mapping

import sympy as sp

from fcpde.compiler.compilation import Compilation
from fcpde.errors import ProblemError
from fcpde.parallel.communicator import Communicator
from fcpde.plan.check_parameters import check_parameters
from fcpde.plan.formula import Leaf


class ParameterValues:
    """`leaves` has them as formulas need them. It is changed in place, and then each of `listeners` is called."""

    def __init__(self, compilation: Compilation, comm: Communicator) -> None:
        self._compilation = compilation
        self._comm = comm
        self.by_symbol = compilation.declared_values
        self.leaves: dict[Leaf, float] = {}
        self.listeners: list[Callable[[], None]] = []
        self._take(self.by_symbol)

    @property
    def by_name(self) -> dict[str, float]:
        return {symbol.name: value for symbol, value in self.by_symbol.items()}

    def set(self, values: Mapping[sp.Symbol, float]) -> None:
        """Change some parameters. Values that a declaration would be refused for are refused, and change nothing."""
        changed = {**self.by_symbol, **values}
        if len({tuple(theirs) for theirs in self._comm.allgather(list(changed.values()))}) > 1:
            raise ProblemError("The ranks were given different parameter values. Set the same value on all of them.")
        self._compilation.check_values(changed)
        self._take(changed)

    def _take(self, changed: dict[sp.Symbol, float]) -> None:
        leaves = self._compilation.space.leaf_values(changed)
        check_parameters(self._compilation.plan, leaves)
        self.by_symbol = changed
        self.set_leaves(leaves)

    def set_leaves(self, leaves: Mapping[Leaf, float]) -> None:
        self.leaves.update(leaves)
        for listener in self.listeners:
            listener()
