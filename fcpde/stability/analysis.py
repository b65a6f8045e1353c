"""A problem, linearised once, and then solved at any wavenumbers, parameters and resolution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.linearise import linearise
from fcpde.errors import ProblemError, warn
from fcpde.evaluator.check_parameters import check_parameters
from fcpde.fcgram.line import Line
from fcpde.language.domain import real_number
from fcpde.language.problem import Problem
from fcpde.plan.formula import Leaf
from fcpde.plan.records import COLUMN, LINE, ROW
from fcpde.stability import sieve
from fcpde.stability.base_state import BaseState, read_profiles
from fcpde.stability.mode import Modes, Setting
from fcpde.stability.pencil import Pencil

Wavenumbers = tuple[float, float, float]


class Analysis:
    def __init__(self, problem: Problem, about: Any) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"A stability analysis needs a Problem, but got a {type(problem).__name__}.")
        self._problem, self.compilation = problem, compile_problem(problem)
        self.plan = self.compilation.plan
        if not self.plan.evolution.solves:
            raise ProblemError("The problem has no dt, so it has no modes. fcpde.solve solves it.")
        self._linearised, self._profiles = linearise(self.compilation), read_profiles(about, self.compilation)

    def axis_of(self, coordinate: Any) -> int:
        self._problem.domain._axis(coordinate)
        axis = self.compilation.space.coordinates.index(coordinate)
        if self.plan.axes[axis].line.walled:
            raise ProblemError(
                f"Axis {coordinate} is walled, so it has no wavenumber. Give those of the periodic axes."
            )
        return int(axis)

    def wavenumbers(self, given: Any) -> Wavenumbers:
        if given is not None and not isinstance(given, Mapping):
            raise ProblemError(f"wavenumbers is {given!r}. Write a dictionary, such as {{x: 2.0}}.")
        k = {
            self.axis_of(key): real_number(value, f"The wavenumber along {key}") for key, value in (given or {}).items()
        }
        return k.get(ROW, 0.0), k.get(COLUMN, 0.0), k.get(LINE, 0.0)

    def _parameters(self, changed: Mapping[sp.Symbol, float]) -> dict[Leaf, float]:
        values = {**self._problem.parameters, **changed}
        parameters = {("parameter", index): values[symbol] for index, symbol in enumerate(self.compilation.parameters)}
        check_parameters(self.plan, parameters)
        return parameters

    def warn_unless_steady(self, changed: Mapping[sp.Symbol, float]) -> None:
        base = BaseState(self.compilation, self._linearised, self._profiles, self.plan.line, self._parameters(changed))
        base.warn_unless_steady(sieve.potentials(self.plan))

    def pencil(
        self, k: Wavenumbers, changed: Mapping[sp.Symbol, float], points: int | None = None
    ) -> tuple[Pencil, Setting]:
        parameters, line, wave = self._parameters(changed), self.plan.line, None
        line = replace(line, points=points) if points and line.walled else line
        base = BaseState(self.compilation, self._linearised, self._profiles, line, parameters)
        coefficients = [term.coefficient for form in self._linearised.variations for term in form]
        varies = np.ptp(base.values, axis=1).max() > 1e-12 * abs(base.values).max()
        if not line.walled and not varies and not any(("coordinate", LINE) in each.leaves for each in coefficients):
            # Three points hold one wave along the line.
            uniform = {leaf: np.ravel(value)[0] for leaf, value in base.leaves.items()}
            line = Line(3, 2 * np.pi / (abs(k[LINE]) or 1), line.origin)
            base.leaves, wave = uniform, np.exp(1j * k[LINE] * line.coordinates())
        elif k[LINE]:
            raise ProblemError(
                f"The base state varies along {self.plan.axes[LINE].name}, so leave out that wavenumber."
            )
        pencil = Pencil(self.plan, self._linearised, line, (k[ROW], k[COLUMN]), parameters, base.leaves, wave)
        return pencil, Setting(self.compilation, parameters, line, k)

    def modes(self, k: Wavenumbers, changed: Mapping[sp.Symbol, float], points: int | None = None) -> Modes:
        pencil, setting = self.pencil(k, changed, points)
        rates, modes = map(np.concatenate, zip(*map(pencil.eigenpairs, pencil.blocks()), strict=True))
        resolved = sieve.is_resolved(pencil, modes)
        kept = resolved.copy()
        kept[kept] = ~sieve.is_gauge(pencil, modes[kept])
        # Fast ones belong to the grid; a slow one may be the mode that matters.
        doubtful = rates[~resolved & (abs(rates) < 1e-3 * pencil.fastest)].real.max(initial=-np.inf)
        if points is None and doubtful > max(rates[kept].real.max(initial=-np.inf), 1e-9 * pencil.fastest):
            warn(f"A mode that grows at the rate {doubtful:.3g} is not resolved, and was left out. Use more points.")
        return Modes(rates[kept], modes[kept], setting)
