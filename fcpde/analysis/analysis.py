"""A problem, linearised once, and then solved at any wavenumbers, parameters and resolution."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from fcpde.analysis.base_state import OFF_LINE, BaseState, Profile, read_profiles
from fcpde.analysis.eigenproblem import Eigenpair, Eigenproblem, Wavenumbers, check_size
from fcpde.analysis.gauge import gauge_modes
from fcpde.analysis.global_analysis import varies_along_planes
from fcpde.analysis.mode import Mode, Modes, Setting
from fcpde.analysis.refine import refined_spectrum
from fcpde.analysis.spectrum import Spectrum
from fcpde.analysis.steadiness import warn_unless_steady
from fcpde.analysis.unknowns import GalerkinCoefficients, OneWave, PointValues, Unknowns
from fcpde.analysis.wall_modes import thin_wall_mode
from fcpde.bases import galerkin
from fcpde.bases.basis import Basis
from fcpde.bases.line import Line
from fcpde.compiler.choose_discretisation import GALERKIN
from fcpde.compiler.compilation import compile_problem
from fcpde.compiler.linearise import linearise
from fcpde.errors import NotUniformError, ProblemError, warn
from fcpde.language.arguments import real_number
from fcpde.language.axes import Walled
from fcpde.language.domain import axis_of
from fcpde.language.problem import Problem, without_random_forcings
from fcpde.plan.check_parameters import check_parameters
from fcpde.plan.formula import Leaf
from fcpde.plan.records import COLUMN, LINE, ROW, Discretisation


def _discretisation(problem: Problem) -> Discretisation:
    """That of a run, as far as it goes."""
    walled = [axis for axis in problem.domain.axes.values() if isinstance(axis, Walled)]
    if len(walled) == 1 and walled[0].n > galerkin.MOST_POINTS:
        return Discretisation("collocation", f"the walled axis has more than {galerkin.MOST_POINTS} points")
    return GALERKIN


def _varies(profile: Profile) -> bool:
    if isinstance(profile, tuple):
        return bool(np.ptp(profile[1]))
    return ("coordinate", LINE) in profile.leaves


class Analysis:
    def __init__(self, problem: Problem, about: Any) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"A stability analysis needs a Problem, but got a {type(problem).__name__}.")
        self._problem = problem = without_random_forcings(problem)
        self.compilation = compile_problem(problem, _discretisation(problem))
        self.plan = self.compilation.plan
        if self.plan.has_corners or self.plan.mean_constraints or varies_along_planes(about):
            raise NotUniformError("The modes are not waves with a profile.")
        if not self.plan.evolution.solves:
            raise ProblemError("The problem has no dt, so it has no modes. fcpde.solve solves it.")
        self._linearised, self._profiles = linearise(self.compilation), read_profiles(about, self.compilation)
        self._check_uniform()
        self._has_varying_coefficient = any(
            _varies(term.coefficient) for form in self._linearised.variations for term in form
        )
        # A uniform state on a periodic line needs only one wave.
        if self.plan.line.walled or self._has_varying_coefficient or any(map(_varies, self._profiles.values())):
            check_size(len(self.plan.components), self.plan.line.points)

    def axis_of(self, coordinate: Any) -> int:
        axis_of(self._problem.domain, coordinate)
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
        self.compilation.check_values(values)
        check_parameters(self.plan, parameters)
        return parameters

    def _base_state(self, changed: Mapping[sp.Symbol, float], line: Basis) -> BaseState:
        return BaseState(self.plan, self._linearised, self._profiles, line, self._parameters(changed))

    def _check_uniform(self) -> None:
        coefficients = [term.coefficient for form in self._linearised.variations for term in form]
        if any(each.leaves & OFF_LINE for each in (*coefficients, *(each.residual for each in self.plan.deferred))):
            raise NotUniformError("A coefficient varies in time or along a periodic axis.")

    def warn_unless_steady(self, changed: Mapping[sp.Symbol, float]) -> None:
        warn_unless_steady(self.plan, self._linearised, self._base_state(changed, self.plan.line))

    def eigenproblem(self, k: Wavenumbers, changed: Mapping[sp.Symbol, float], line: Basis) -> Eigenproblem:
        base = self._base_state(changed, line)
        unknowns: Unknowns
        if not line.walled and base.is_uniform and not self._has_varying_coefficient:
            # Three points hold one wave along the line.
            unknowns = OneWave(
                base, Line(3, 2 * np.pi / abs(k[LINE]) if k[LINE] else line.length, line.origin), k[LINE]
            )
        elif k[LINE]:
            raise ProblemError(
                f"The base state varies along {self.plan.axes[LINE].name}, so leave out that wavenumber."
            )
        else:
            check_size(len(self.plan.components), line.points)
            unknowns = PointValues(base) if isinstance(line, Line) else GalerkinCoefficients(self.plan, base)
        deferred = {each: base.linearised_condition(each) for each in self.plan.deferred}
        return Eigenproblem(self.plan, self._linearised, deferred, unknowns, k, base.parameters)

    def spectrum(self, k: Wavenumbers, changed: Mapping[sp.Symbol, float], line: Basis) -> Spectrum:
        on_line = functools.partial(self.eigenproblem, k, changed)
        return self._spectrum_of(on_line(line), on_line)

    def _spectrum_of(self, problem: Eigenproblem, on_line: Callable[[Basis], Eigenproblem]) -> Spectrum:
        potentials = self._linearised.potentials
        gauge = gauge_modes(self.plan, potentials, problem.line, problem.k, problem.parameters, problem.wave)
        return Spectrum(problem, gauge, on_line, thin_wall_mode(self.plan, problem))

    def refined_spectrum(
        self, k: Wavenumbers, changed: Mapping[sp.Symbol, float], line: Basis, least: float, count: int | None
    ) -> Spectrum:
        """On this line or a finer one. Growth rates up to `least` count as neutral."""
        on_line = functools.partial(self.eigenproblem, k, changed)
        return refined_spectrum(on_line, self._spectrum_of, line, least, count)

    def modes(self, k: Wavenumbers, count: int | None) -> Modes:
        spectrum = self.refined_spectrum(k, {}, self.plan.line, 0.0, count)
        if caveat := spectrum.caveat(0.0):
            warn(caveat)
        return Modes(Modes(self.mode(spectrum.eigenproblem, pair) for pair in spectrum.kept())[:count])

    def mode(self, problem: Eigenproblem, pair: Eigenpair) -> Mode:
        setting = Setting(self.compilation, problem.parameters, problem.line, problem.k, problem.scales)
        return Mode(pair.rate, functools.partial(problem.values, pair), setting)
