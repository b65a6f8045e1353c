"""The energy of a disturbance: the mean over the box of a quadratic expression of its fields."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import sympy as sp

from fcpde.analysis.dense.eigenproblem import Eigenproblem
from fcpde.analysis.dense.perturbation import profile_query
from fcpde.compiler.linearise import Linearised
from fcpde.errors import ProblemError
from fcpde.language.expressions import components, quote
from fcpde.plan.formula import Formula, Leaf, evaluate
from fcpde.plan.formula_derivatives import gradients
from fcpde.plan.records import LINE

# An energy is tried at these sizes of the fields, so that no unit hides a term of another degree.
TRIAL_SIZES = 1e-30, 1.0, 1e30
# A quadratic one then equals its quadratic part to this fraction of the terms, which is well above round-off.
QUADRATIC = 1e-9
# An energy below this fraction of the largest is the round-off of a symmetric eigenproblem of order 1000.
NO_ENERGY = 1e-13
# The unknowns of a component are scaled to one energy over this range. With NO_ENERGY it makes 1e-20: the square of the
# round-off of Fourier continuation.
WIDEST_SPREAD = 1e-7
# A negative energy is taken for round-off up to this fraction: that of Fourier continuation.
NEGATIVE = 1e-10


def default_energy(linearised: Linearised) -> sp.Expr:
    """The square of the one field that evolves. A sum over several would depend on their units."""
    compilation = linearised.compilation
    space = compilation.space
    stored = [space.fields[field] for field in compilation.sources][: compilation.plan.evolved_count]
    for name, field in compilation.problem.domain.fields.items():
        reals = {part: set(space.complex_parts.get(part, [part])) for part in components(field)}
        if not set(stored) <= set().union(*reals.values()):
            continue
        if linearised.potentials:
            raise ProblemError(
                f"{name} is a vector potential, so its square depends on the gauge. Give `energy`, such as "
                f"dot(curl({name}), curl({name}))."
            )
        return sp.Add(*(sp.Abs(part) ** 2 for part in components(field) if reals[part] <= set(stored)))
    names = ", ".join(solve.name for solve in compilation.plan.evolution.solves)
    raise ProblemError(
        f"The problem evolves {names}, whose squares make no energy without weights in their units. Give `energy`, a "
        "quadratic expression of the fields, such as dot(u, u) + 2 * T**2."
    )


class EnergyFrame(NamedTuple):
    """A disturbance has the balanced unknowns basis @ c, where dc/dt = generator @ c, and the basis is orthonormal.

    Its energy is |weights @ c[:rank]|**2. The other coordinates have none, as a change of gauge has. `unweights` is the
    inverse of `weights`.
    """

    basis: np.ndarray
    generator: np.ndarray
    weights: np.ndarray
    unweights: np.ndarray


def energy_frame(problem: Eigenproblem, energy: sp.Expr) -> EnergyFrame:
    matrix = _energy_matrix(problem, energy)
    basis, generator = problem.generator()
    size = len(generator)
    # In these units each unknown has a like energy, so a small weight is not mistaken for none.
    units = _energy_units(matrix, len(problem.components))
    scaling = scipy.linalg.qr(basis / units[:, None], mode="r")[0][:size]
    unscaling = scipy.linalg.solve_triangular(scaling, np.eye(size))
    scaled = basis @ unscaling
    energies, axes = scipy.linalg.eigh(scaled.conj().T @ matrix @ scaled)
    if energies.min(initial=0) < -NEGATIVE:
        raise ProblemError(f"The energy {quote(energy)} is negative for some disturbances. Give a sum of squares.")
    has_energy = energies > NO_ENERGY
    if not has_energy.any():
        raise ProblemError(f"The energy {quote(energy)} is 0 for every disturbance of these wavenumbers.")
    lengths = np.sqrt(energies[has_energy])
    weights = (axes[:, has_energy] * lengths).conj().T @ scaling
    unweights = unscaling @ (axes[:, has_energy] / lengths)
    if has_energy.all():
        return EnergyFrame(basis, generator, weights, unweights)
    # The last columns of this rotation span what has no energy.
    rotation = scipy.linalg.qr(unscaling @ axes[:, ~has_energy])[0][:, ::-1]
    kept = rotation[:, : len(lengths)]
    rotated = rotation.conj().T @ generator @ rotation
    return EnergyFrame(basis @ rotation, rotated, weights @ kept, kept.conj().T @ unweights)


def _energy_units(matrix: np.ndarray, count: int) -> np.ndarray:
    """For each unknown, about the size at which it has the energy 1."""
    own = abs(matrix.diagonal()).reshape(count, -1)
    largest = own.max(axis=1, keepdims=True)
    # A component that the energy leaves out is measured as the one that weighs least.
    least = min(largest[largest > 0], default=1.0)
    floor = np.where(largest > 0, WIDEST_SPREAD * largest, least)
    return np.asarray(np.maximum(own, floor).ravel() ** -0.5)


def _energy_matrix(problem: Eigenproblem, energy: sp.Expr) -> np.ndarray:
    """The Hermitian M for which the balanced unknowns v have the energy v* M v."""
    sweep = profile_query(energy, problem, "The energy").sweep
    rule = problem.line.mean_rule
    leaves = problem.base.leaves | {("coordinate", LINE): rule.coordinates}
    coefficients = _coefficients(sweep.products[0], leaves, len(sweep.forms), len(rule.weights))
    if coefficients is None:
        raise ProblemError(
            f"The energy {quote(energy)} is not quadratic in the fields, with finite coefficients. The fields stand "
            "for the disturbance alone, as in dot(u, u)."
        )
    # Collocation of high order has a negative weight beside each wall, which would give a spike a negative energy.
    coefficients *= abs(rule.weights)
    values = np.array([problem.sampled(form, rule) for form in sweep.forms])
    weighted = np.einsum("ijp,jpu->ipu", coefficients, values)
    return np.asarray(np.concatenate(values).conj().T @ np.concatenate(weighted))


def _coefficients(density: Formula, leaves: dict[Leaf, object], count: int, places: int) -> np.ndarray | None:
    """The symmetric c[i, j, place] for which the density is the sum of c_ij input_i input_j, if there is one."""

    def at(inputs: np.ndarray) -> dict[Leaf, object]:
        return leaves | {("input", index): value for index, value in enumerate(inputs)}

    if not count:
        return None
    c = np.array([gradients([density], at(unit), count, places)[0] for unit in np.eye(count)]) / 2
    for size in TRIAL_SIZES:
        # Any numbers will do that have both signs and no pattern.
        inputs = size * np.cos(np.arange(count * places) ** 1.5).reshape(count, places)
        terms = c * inputs * inputs[:, None]
        with np.errstate(all="ignore"):
            error = abs(evaluate(density, at(inputs)) - terms.sum(axis=(0, 1)))
        if not (error <= QUADRATIC * abs(terms).sum(axis=(0, 1))).all():
            return None
    return c
