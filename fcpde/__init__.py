"""Declare PDEs in sympy, and solve them by Fourier continuation.

The examples in the docstrings start from this box, its fields, and a heat equation between cold walls:

>>> import numpy as np
>>> import sympy as sp
>>> import fcpde as fc
>>> from fcpde import Eq, dt, lap, t, x, y, z
>>> box = fc.Domain(x=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 39))
>>> T, u, a = box.scalar("T"), box.vector("u"), box.vector("a")
>>> bottom, top = box.walls(z)
>>> heat = fc.Problem(box, [Eq(dt(T), lap(T))], {bottom: [Eq(T, 0)], top: [Eq(T, 0)]})
"""

from fcpde import mhd
from fcpde.analysis.eigenmodes import eigenmodes
from fcpde.analysis.onset import onset
from fcpde.analysis.transient_growth import transient_growth
from fcpde.diagnostics.quantities import At, Largest, Mean, WallFlux
from fcpde.diagnostics.residuals import residuals
from fcpde.diagnostics.spectra import Spectrum
from fcpde.errors import BlowUpError, ProblemError
from fcpde.gradients.gradient import gradient
from fcpde.language.axes import Periodic, Walled
from fcpde.language.domain import Domain
from fcpde.language.equation import Eq
from fcpde.language.noise import Noise
from fcpde.language.operators import advect, cross, curl, div, dn, dot, dt, grad, lap, on_grid
from fcpde.language.problem import Problem
from fcpde.language.symbols import ex, ey, ez, gamma, t, x, y, z
from fcpde.output.averages import TimeAverage
from fcpde.output.schedules import Every
from fcpde.parallel import launcher as _launcher
from fcpde.physics.walls import Conducting, FreeSlip, NoSlip, PseudoVacuum, ThinWall, Vacuum
from fcpde.simulation.simulation import Simulation
from fcpde.steady.follow import follow
from fcpde.steady.solution import solve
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
    "ThinWall",
    "TimeAverage",
    "Vacuum",
    "WallFlux",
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
    "follow",
    "gamma",
    "grad",
    "gradient",
    "lap",
    "mhd",
    "on_grid",
    "onset",
    "residuals",
    "solve",
    "t",
    "transient_growth",
    "x",
    "y",
    "z",
]

_launcher.watch_for_failures()
