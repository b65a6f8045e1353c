"""Time schemes as Butcher tableaux, and the stages that the compiled back end makes of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Combination:
    """register[base] + start * (value at the start of the step) + current * (latest value) + rate * dt * T."""

    base: int | None
    start: float
    current: float
    rate: float


@dataclass(frozen=True)
class Stage:
    """With T the explicit terms at the latest value: what is solved next, and what is saved for later."""

    right: Combination
    saves: dict[int, Combination]


@dataclass(frozen=True)
class Scheme:
    """Row i of each tableau gives stage i + 1 from stages 0..i; the last row ends the step.

    Implicit rows start at stage 1 and end on the diagonal, which is the same in all of them.

    `error_weights` combine the stage values, from the start on, into the difference from an embedded scheme of order q.
    They are scaled so that the sum is dt^(q + 1) times the solution's derivative of that order, for a linear problem.
    The one-stage scheme applies them to two half steps.
    """

    name: str
    order: int
    error_weights: tuple[float, ...]
    explicit_rows: tuple[tuple[float, ...], ...]
    implicit_rows: tuple[tuple[float, ...], ...] = ()

    @property
    def stage_count(self) -> int:
        return len(self.explicit_rows)

    @property
    def diagonal(self) -> float:
        return self.implicit_rows[0][0] if self.implicit_rows else 0.0

    @property
    def is_implicit(self) -> bool:
        """Whether it takes the operator D, such as diffusion, implicitly."""
        return bool(self.implicit_rows)

    @property
    def embedded_order(self) -> int:
        return 1 if self.order <= 2 else 2

    @cached_property
    def error_constant(self) -> float:
        """C in the local error C (s dt)^(p + 1), for exp(s t) and the order p, of the tableau that has the larger."""
        return max(self._error_constant(self.explicit), self._error_constant(self.implicit))

    def _error_constant(self, tableau: np.ndarray) -> float:
        term = (np.linalg.matrix_power(tableau, self.order) @ self.times)[-1]
        return float(abs(term - 1 / math.factorial(self.order + 1)))

    @cached_property
    def implicit_shortfall(self) -> float:
        """The factor by which the error in implicit terms can exceed what `error_weights` imply."""
        if not self.is_implicit:
            return 1.0
        moment = np.linalg.matrix_power(self.implicit, self.embedded_order) @ self.times @ self.error_weights
        constant = self._error_constant(self.implicit) / moment ** (self.order / self.embedded_order)
        return float(max(1, constant / self.error_constant))

    def phase(self, tolerance: np.ndarray | float) -> np.ndarray:
        """The |s dt| at which the scheme's error in a step of exp(s t) is `tolerance` times the change."""
        return np.asarray((tolerance / self.error_constant) ** (1 / self.order))

    def _square(self, rows: tuple[tuple[float, ...], ...], first_column: int) -> np.ndarray:
        tableau = np.zeros((self.stage_count + 1, self.stage_count + 1))
        for index, row in enumerate(rows, start=1):
            tableau[index, first_column : first_column + len(row)] = row
        return tableau

    @cached_property
    def explicit(self) -> np.ndarray:
        return self._square(self.explicit_rows, 0)

    @cached_property
    def implicit(self) -> np.ndarray:
        """The tableau that diffusion gets."""
        return self._square(self.implicit_rows, 1) if self.implicit_rows else self.explicit

    @cached_property
    def times(self) -> np.ndarray:
        return np.append(self.explicit.sum(axis=1)[:-1], 1.0)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        values, rates = self._weights
        registers: dict[int, int] = {}

        def combination(row: int, latest: int) -> Combination:
            start = 0.0 if row in registers or latest == 0 else values[row, 0]
            return Combination(registers.get(row), start, values[row, latest], rates[row, latest])

        stages = []
        for latest in range(self.stage_count):
            saves = {}
            for row in range(latest + 2, self.stage_count + 1):
                if rates[row, latest] or (latest and values[row, latest]):
                    saves[registers.get(row, len(registers))] = combination(row, latest)
                    registers.setdefault(row, len(registers))
            stages.append(Stage(combination(latest + 1, latest), saves))
        return tuple(stages)

    @property
    def rate_weights(self) -> np.ndarray:
        """[i, j] is the weight of dt times stage j's explicit terms in the right side of stage i, given the stages."""
        return self._weights[1]

    @property
    def value_weights(self) -> np.ndarray:
        """The same for the values of stage j."""
        return self._weights[0]

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Of values and of rates. An earlier stage's implicit term is (value - right side) / (diagonal * dt)."""
        values = np.zeros_like(self.explicit)
        rates = self.explicit.copy()
        values[:, 0] = 1
        for row in range(2, len(self.implicit_rows) + 1):
            for earlier in range(1, row):
                share = self.implicit[row, earlier] / self.diagonal
                values[row] -= share * values[earlier]
                values[row, earlier] += share
                rates[row] -= share * rates[earlier]
        return values, rates

    @property
    def register_count(self) -> int:
        return len({register for stage in self.stages for register in stage.saves})


_G = 1 - 1 / math.sqrt(2)
_D = 1 - 1 / (2 * _G)

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("euler", 1, (4, -8, 4), ((1,),)),
        Scheme("rk2", 2, (2, -4, 2), ((1 / 2,), (0, 1))),
        Scheme("rk3", 3, (-3 / 2, 9, -27 / 2, 6), ((1 / 3,), (0, 2 / 3), (1 / 4, 0, 3 / 4))),
        Scheme("rk4", 4, (6, 0, -12, 0, 6), ((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6))),
        # ARS(2,2,2) and ARS(4,4,3) of Ascher, Ruuth and Spiteri (1997).
        Scheme("imex2", 2, (2 / _G - 2, -2 / _G, 2), ((_G,), (_D, 1 - _D)), ((_G,), (1 - _G, _G))),
        Scheme(
            "imex3",
            3,
            (-24 / 11, -24 / 11, -216 / 11, 216 / 11, 48 / 11),
            ((1 / 2,), (11 / 18, 1 / 18), (5 / 6, -5 / 6, 1 / 2), (1 / 4, 7 / 4, 3 / 4, -7 / 4)),
            ((1 / 2,), (1 / 6, 1 / 2), (-1 / 2, 1 / 2, 1 / 2), (3 / 2, -3 / 2, 1 / 2, 1 / 2)),
        ),
        # Found by minimising the errors of fourth order and the lag of stiff modes, with three registers, among
        # L-stable schemes that damp waves up to 3.8 radians a step. The long numbers follow from the short ones by the
        # order conditions, and by the explicit terms 0.0344 z^4 + 0.0065 z^5 of the amplification factor. The
        # first error weight is free, and is chosen so that the estimate sees the lag of a mode of any stiffness.
        Scheme(
            "imex35",
            3,
            (
                -10.43,
                23.30326435059926,
                39.005366557688426,
                -36.00310229383563,
                -27.721062863244747,
                11.845534248792696,
            ),
            (
                (0.2993,),
                (0.27458117526287984, 0.2993),
                (0.18252518346069918, 0.7391971801807714, -0.2270519686235679),
                (0.291864794034346, -0.402, 1.1625, -0.4681751596694964),
                (0.28298032808907986, -0.1319, -0.2084, 0.3747196719109201, 0.6826),
            ),
            (
                (0.2993,),
                (0.27458117526287984, 0.2993),
                (0.09107039501790265, 0.3043, 0.2993),
                (0.6817011346292762, -0.0895, -0.3073115002644265, 0.2993),
                (0.5416657709697711, 0.5719, -0.4383686834994908, 0.025502912529719896, 0.2993),
            ),
        ),
    )
}
