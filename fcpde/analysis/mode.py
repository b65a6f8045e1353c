"""One eigenmode, and a list of them."""

from collections.abc import Iterable

import numpy as np

from fcpde import blas
from fcpde.analysis.disturbance import Disturbance
from fcpde.analysis.eigensolver import Eigenfunction
from fcpde.steady.ranking import ranks

# A frequency below this fraction of the rate is the error of the search.
NO_FREQUENCY = 1e-6


class Mode(Disturbance):
    """The `Disturbance` Re(profile * exp(rate * t + i k.x)), which keeps its shape. It has the methods of that class.

    Attributes:
        rate: The complex rate. Its real part is the growth rate, and its imaginary part the angular frequency.
    """

    _found: Eigenfunction

    def __init__(self, found: Eigenfunction) -> None:
        self.rate = complex(found.rate)
        super().__init__(found, f"growth rate {self.rate.real:.4g}")

    def __repr__(self) -> str:
        return f"Mode(rate={self.rate:.8g})"

    @property
    @blas.on_one_thread
    def residual(self) -> float:
        """How far the mode is from meeting its preconditioned equations, relative to its size."""
        return self._found.residual()

    def _heading(self, is_real: bool) -> list[str]:
        if is_real or abs(self.rate.imag) <= NO_FREQUENCY * abs(self.rate):
            return [self._title]
        return [self._title, f"frequency {self.rate.imag:.4g}"]


class Modes(list[Mode]):
    """The modes that `fcpde.eigenmodes` returns, with the largest growth rate first. An index gives a `Mode`.

    Of modes that grow equally fast, such as undamped waves, that of the lowest frequency comes first.

    Attributes:
        rates: The complex rate of each mode, as an array.
    """

    def __init__(self, modes: Iterable[Mode], count: int | None) -> None:
        super().__init__(sorted(modes, key=lambda mode: -ranks(np.array(mode.rate)))[:count])
        self.rates: np.ndarray = np.array([mode.rate for mode in self], dtype=complex)

    def __repr__(self) -> str:
        return f"{len(self)} modes" + "".join(f", the first of rate {rate:.8g}" for rate in self.rates[:1])
