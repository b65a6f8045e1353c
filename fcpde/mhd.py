"""Densities for MHD diagnostics. They are defined, and described, in `fcpde.physics.mhd`."""

from fcpde.physics.mhd import (
    cross_helicity,
    dissipation,
    div_b,
    electric_field,
    kinetic_energy,
    magnetic_energy,
    magnetic_helicity,
    total_magnetic_energy,
)

__all__ = [
    "cross_helicity",
    "dissipation",
    "div_b",
    "electric_field",
    "kinetic_energy",
    "magnetic_energy",
    "magnetic_helicity",
    "total_magnetic_energy",
]
