"""Declare PDEs in sympy, and solve them by Fourier continuation."""

from fcpde.errors import BlowUpError, ProblemError
from fcpde.language.domain import Domain, Periodic, Walled
from fcpde.language.equation import Eq
from fcpde.language.operators import advect, cross, curl, div, dn, dot, dt, grad, lap
from fcpde.language.problem import Problem
from fcpde.language.shorthands import Conducting, FreeSlip, NoSlip, PseudoVacuum, Vacuum
from fcpde.language.symbols import ex, ey, ez, gamma, t, x, y, z
from fcpde.simulation.noise import Noise
from fcpde.simulation.simulation import Simulation
from fcpde.version import __version__

__all__ = [
    "BlowUpError", "Conducting", "Domain", "Eq", "FreeSlip", "NoSlip", "Noise", "Periodic", "Problem",
    "ProblemError", "PseudoVacuum", "Simulation", "Vacuum", "Walled", "__version__", "advect", "cross", "curl",
    "div", "dn", "dot", "dt", "ex", "ey", "ez", "gamma", "grad", "lap", "t", "x", "y", "z",
]  # fmt: skip
