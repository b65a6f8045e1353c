"""The transpose of a program's derivative."""

from collections.abc import Sequence
from typing import Any

import jax

from fcpde.arrays import Function
from fcpde.device.devices import Devices
from fcpde.device.program import Program, Uploaded


class Pullback(Program):
    """It is called with the *cotangents* of the function's results, and then with the function's inputs.

    The cotangent c of an array a is such that an objective changes by the real part of sum(c * change of a). The call
    returns its results that are no spectra, the cotangent of its first input, and `by_tables` those of each source's
    tables.
    """

    is_differentiated = True

    def __init__(self, function: Function, owner: object, devices: Devices, by_tables: bool) -> None:
        super().__init__(function, owner, devices)
        self._by_tables = by_tables

    def _whole(self, bound: Function) -> Function:
        def pulled_back(uploads: Sequence[Uploaded], numbers: Any, cotangents: Any, first: Any, *others: Any) -> Any:
            def of_variables(first: Any, tables: Sequence[Uploaded]) -> Any:
                return bound(tables or uploads, numbers, first, *others)

            results, pull, failure = jax.vjp(of_variables, first, uploads if self._by_tables else [], has_aux=True)
            of_first, of_tables = pull(cotangents)
            return (self._kept(results), of_first, of_tables), failure

        return pulled_back

    @staticmethod
    def _kept(results: Any) -> list[Any]:
        """Spectra are not sent back, which spares the end of their computation."""
        return [result for result in jax.tree.leaves(results) if result.ndim < 2]
