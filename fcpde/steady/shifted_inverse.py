"""The operator shift / (shift - A), with A the equations linearised about a steady state.

It turns a rate s into the eigenvalue shift / (shift - s), and the directions that constraints remove into 0. Each
inverse is found by GMRES, preconditioned by the stage's solve with tau = 1 / shift.
"""

import numpy as np

from fcpde.core.krylov import norm, solve_linear
from fcpde.errors import ProblemError
from fcpde.plan.plan import Plan
from fcpde.steady.equations import Point, SteadyEquations

# Eigenvalues below this may be round-off about 0, which reaches the square root of the stage's own 1e-13.
SMALLEST_EIGENVALUE = 1e-5
# GMRES has stalled if it leaves this fraction of the right side, and misses its aim.
STALLED = 1e-7


class ShiftedInverse:
    """It acts on scaled vectors. Along each axis of `waves` they hold only exp(i k x), and are complex unless k is 0.

    `stages` counts the work that it has done.
    """

    def __init__(self, equations: SteadyEquations, point: Point, waves: dict[int, float]) -> None:
        self._equations = equations
        self._stage = equations.stage
        self._point = point
        self._waves = waves
        self.comm = equations.comm
        self.is_complex = any(waves.values())
        self.shift = 0.0
        self.stages = 0
        pairs = _rate_fields(self._stage.plan)
        self._bases = [self._stage.components.index(component) for component in pairs]
        self._rate_fields = [self._stage.components.index(component) for component in pairs.values()]

    def move_to(self, shift: float) -> None:
        if shift != self.shift:
            self.shift = shift
            self._stage.tau = 1 / shift
            self._equations.linearise(self._point)

    def rates(self, eigenvalues: np.ndarray) -> np.ndarray:
        """NaN stands for the infinite rates of constraints."""
        is_finite = abs(eigenvalues) > SMALLEST_EIGENVALUE
        return np.where(is_finite, self.shift * (1 - 1 / np.where(is_finite, eigenvalues + 0j, 1)), np.nan)

    def filtered(self, x: np.ndarray) -> np.ndarray:
        """J = -i d/dx, in units of the axis's longest wave, has whole eigenvalues. Factors J - m remove all but one."""
        for axis, k in self._waves.items():
            line = self._stage.plan.axes[axis].line
            wanted = int(np.sign(k))
            for m in sorted(set(range(-(line.points // 2), line.points // 2 + 1)) - {wanted}):
                real, imaginary = (self._stage.derivative(part, axis) for part in (x.real, x.imag))
                x = ((imaginary - 1j * real) * line.length / (2 * np.pi) - m * x) / (wanted - m)
        return x if self.is_complex else x.real

    def admitted(self, x: np.ndarray) -> np.ndarray:
        """The part of a real vector that stands for real fields of the wanted waves."""
        self._stage.write(x)
        return self.filtered(self._stage.read())

    def real_field(self, x: np.ndarray) -> np.ndarray:
        """The stage takes only real fields, so a wave goes through it with its conjugate."""
        return 2 * x.real if self.is_complex else x

    def change(self, x: np.ndarray, source: np.ndarray) -> np.ndarray:
        """The stage's derivative, for real vectors, and in the frame that moves with the state."""
        self.stages += 1
        scales = self._equations.scales
        v = x * scales
        moving = self._equations.source(v, self._point.speeds)
        return self._stage.change(v, moving + source * scales) / scales

    def left(self, x: np.ndarray) -> np.ndarray:
        """The preconditioned (shift - A) x."""
        return x - self.change(x, -self.shift * x)

    def right(self, x: np.ndarray) -> np.ndarray:
        """The preconditioned shift * x."""
        return self.change(np.zeros(len(x)), self.shift * self._with_wall_conditions(x))

    def _with_wall_conditions(self, x: np.ndarray) -> np.ndarray:
        """Each field that is another's rate of change goes through that one's solve, which only imposes them."""
        if not self._rate_fields:
            return x
        parts = x.reshape(len(self._stage.components), -1).copy()
        source = np.zeros_like(parts)
        source[self._bases] = parts[self._rate_fields]
        image = self.change(np.zeros(len(x)), self.shift * source.ravel())
        parts[self._rate_fields] = image.reshape(parts.shape)[self._bases]
        return parts.ravel()

    def apply(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        x, left = solve_linear(self.left, self.right(self.real_field(self.filtered(b))), tolerance, self.comm)
        if not left < max(STALLED, 10 * tolerance):
            raise ProblemError(
                f"The linear solves for the modes stall at a residual of {left:.1g}. The diffusion may be too weak for "
                "this grid, or the equations may have no derivative at the base state."
            )
        return self.filtered(x)

    def residual(self, rate: complex, x: np.ndarray) -> float:
        real, imaginary = (self.change(part(x), -part(rate * x)) for part in (np.real, np.imag))
        return norm(real + 1j * imaginary - x, self.comm) / norm(x, self.comm)

    def rough(self, number: int) -> np.ndarray:
        """A vector with some of every mode, of the same size in each solve, and unlike that of any other number."""
        stage = self._stage
        v = stage.rough()
        v /= stage.sizes(v)[stage.groups]
        if number:
            # The entries are about 1 / sqrt(their count), so the sine scrambles them.
            v = np.sin((number + 2) * np.sqrt(self.comm.sum(len(v))) * v)
        return self.admitted(v)


def _rate_fields(plan: Plan) -> dict[int, int]:
    """By the component f, the g in dt f = a f + b g, as in a wave equation, if g has no wall conditions of its own.

    In a mode g is a multiple of f, and so meets the conditions of f. But on the grid its values on the walls are free,
    and each of them would pass for a mode.
    """
    free = {solve.components[0] for solve in plan.evolution.solves if not solve.conditions}
    found: dict[int, int] = {}
    for solve in plan.evolution.solves:
        if solve.operator or solve.varying or solve.multiplier is not None or not solve.conditions:
            continue
        (own,) = solve.components
        (right,) = solve.rights
        others = {term.source for term in right.linear} - {own}
        has_plain_terms = not right.products and not any(any(term.orders) for term in right.linear)
        has_own_conditions = all(
            not condition.is_placeholder and all(term.source == own for term in condition.terms)
            for condition in solve.conditions
        )
        if has_plain_terms and has_own_conditions and len(others) == 1 and others <= free:
            found[own] = others.pop()
    return found
