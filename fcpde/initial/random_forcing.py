"""Draw the random forcings of a step.

A forcing F is constant within a step, and independent from one step to the next. With <F . F> / 2 = power / dt, it
raises half the mean square of a field by power * dt, on average. A step that is tried again keeps its F, rescaled.
"""

import numpy as np

from fcpde.compiler.check_symbols import check_symbols
from fcpde.compiler.compilation import Compilation
from fcpde.compiler.lower import Lowering
from fcpde.errors import ProblemError
from fcpde.language.expressions import components, is_vector, quote
from fcpde.language.noise import Noise
from fcpde.language.symbols import COORDINATES
from fcpde.plan.formula import evaluate
from fcpde.stepping.stepper import Stepper


class RandomForcings:
    def __init__(self, compilation: Compilation, stepper: Stepper) -> None:
        self._stepper = stepper
        self.forcings = []
        space = compilation.space
        for field, forcing in compilation.problem.domain.random_forcings.items():
            parts = [field[COORDINATES.index(axis)] for axis in space.coordinates] if is_vector(field) else [field]
            if space.jet(components(field)[0]).field in compilation.sources:
                check_symbols(forcing.power, f"The power of {quote(field)}", space)
                sources = [compilation.sources[space.jet(part).field] for part in parts]
                power = Lowering(space)(forcing.power)
                self.forcings.append((quote(field), sources, power, Noise(1.0, forcing.band, forcing.seed)))

    def draw(self, step: float) -> None:
        fields = self._stepper.fields
        for name, sources, formula, noise in self.forcings:
            spectra = self._stepper.discretisation.noise(noise, sources, [self._stepper.clock.steps])
            square = sum(map(fields.mean_square, spectra, sources))
            if not square > 0:
                raise ProblemError(f"The forcing {name} has no mode of this grid in its band {noise.band}. Widen it.")
            if not (power := evaluate(formula, fields.parameters)) >= 0:
                raise ProblemError(f"The power of {name} is {power:g}. It must not be negative.")
            for source, part in zip(sources, spectra, strict=True):
                fields.set_spectrum(source, part * np.sqrt(2 * power / step / square))
