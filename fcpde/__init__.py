"""Declare PDEs in sympy, and solve them by Fourier continuation."""

from fcpde import mhd
from fcpde.analysis.eigenmodes import eigenmodes
from fcpde.analysis.onset import onset
from fcpde.diagnostics.quantities import At, Largest, Mean, Spectrum
from fcpde.diagnostics.residuals import residuals
from fcpde.errors import BlowUpError, ProblemError
from fcpde.initial.noise import Noise
from fcpde.language.domain import Domain, Periodic, Walled
from fcpde.language.equation import Eq
from fcpde.language.operators import advect, cross, curl, div, dn, dot, dt, grad, lap, on_grid
from fcpde.language.problem import Problem
from fcpde.language.symbols import ex, ey, ez, gamma, t, x, y, z
from fcpde.output.averages import TimeAverage
from fcpde.output.schedules import Every
from fcpde.parallel import launcher as _launcher
from fcpde.physics.walls import Conducting, FreeSlip, NoSlip, PseudoVacuum, Vacuum
from fcpde.simulation.simulation import Simulation, solve
from fcpde.version import __version__

__all__ = [
    "At",
    "BlowUpError",
    "Conducting",
    "Domain",
    "Eq",
    "Every",
    "FreeSlip",
    "Largest",
    "Mean",
    "NoSlip",
    "Noise",
    "Periodic",
    "Problem",
    "ProblemError",
    "PseudoVacuum",
    "Simulation",
    "Spectrum",
    "TimeAverage",
    "Vacuum",
    "Walled",
    "__version__",
    "advect",
    "cross",
    "curl",
    "div",
    "dn",
    "dot",
    "dt",
    "eigenmodes",
    "ex",
    "ey",
    "ez",
    "gamma",
    "grad",
    "lap",
    "mhd",
    "on_grid",
    "onset",
    "residuals",
    "solve",
    "t",
    "x",
    "y",
    "z",
]

_launcher.watch_for_failures()
