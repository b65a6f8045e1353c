"""The reference case `vacuum` in Dedalus 3, at the cheapest settings known to reach 6e-6. It prints the probes."""

import json
import logging

import dedalus.public as d3
import numpy as np
import scipy.sparse
from dedalus.core.operators import LinearOperator

logging.disable(logging.INFO)
MODES, STEP, STEPS = (24, 24, 24), 0.01, 50
PROBES = [(1 / 8, 1 / 4, 1 / 2), (5 / 8, 1 / 8, 1 / 2), (3 / 8, 3 / 4, 0), (1 / 4, 5 / 8, 1)]
nu, eta, G = 0.01, 0.02, 0.1


class Gamma(LinearOperator):
    """The horizontal wavenumber. It stands only on the left, so it needs only its matrix."""

    name = "Gamma"

    def __init__(self, operand, out=None):
        super().__init__(operand, out=out)
        self.operand, self.domain = operand, operand.domain
        self.tensorsig, self.dtype = operand.tensorsig, operand.dtype

    def new_operand(self, operand, **options):
        return Gamma(operand, **options) if operand != 0 else 0

    def matrix_dependence(self, *variables):
        return self.operand.matrix_dependence(*variables) | np.array([True, True, False])

    def matrix_coupling(self, *variables):
        return self.operand.matrix_coupling(*variables)

    def subproblem_matrix(self, subproblem):
        along, across, _ = subproblem.group
        return np.hypot(along, 2 * across) * scipy.sparse.identity(subproblem.field_size(self.operand), format="csr")


axes = d3.CartesianCoordinates("x", "y", "z")
ranks = d3.Distributor(axes, dtype=np.float64)
bases = (
    d3.RealFourier(axes["x"], MODES[0], (0, 2 * np.pi), dealias=3 / 2),
    d3.RealFourier(axes["y"], MODES[1], (0, np.pi), dealias=3 / 2),
    d3.ChebyshevT(axes["z"], MODES[2], (0, 1), dealias=3 / 2),
)
u, a, stream = (ranks.VectorField(axes, bases=bases) for _ in range(3))
p, phi, level = ranks.Field(bases=bases), ranks.Field(bases=bases), ranks.Field()
taus = [ranks.VectorField(axes, bases=bases[:2]) for _ in range(4)]
ex, ey, ez = axes.unit_vector_fields(ranks)
lifted = [d3.Lift(tau, bases[2].derivative_basis(1), -1) for tau in taus]
grad_u, grad_a, b = d3.grad(u) + ez * lifted[0], d3.grad(a) + ez * lifted[1], d3.curl(a)
B, slope = b + 0.1 * ex + 0.3 * ez, d3.Differentiate(a, axes["z"])

problem = d3.IVP([u, a, p, phi, level, *taus], namespace=locals())
problem.add_equation("dt(u) - nu*div(grad_u) + grad(p) + lifted[2] = cross(u, curl(u)) + cross(curl(b), B) + G*ex")
problem.add_equation("dt(a) - eta*div(grad_a) + grad(phi) + lifted[3] = cross(u, B)")
for equation in "trace(grad_u) + level", "trace(grad_a)", "u(z=0)", "u(z=1)", "integ(p)":
    problem.add_equation(f"{equation} = 0")
for wall in "slope(z=0) - Gamma(a(z=0))", "slope(z=1) + Gamma(a(z=1))":
    problem.add_equation(f"ex @ ({wall}) = 0")
    problem.add_equation(f"ey @ ({wall}) = 0")
    problem.add_equation(f"ez @ ({wall}) = 0", condition="nx != 0 or ny != 0")
for gauge in "ez @ a(z=0)", "phi(z=1)":
    problem.add_equation(f"{gauge} = 0", condition="nx == 0 and ny == 0")
solver = problem.build_solver(d3.RK443)

x, y, z = np.broadcast_arrays(*ranks.local_grids(*bases))
sin, cos, S = np.sin, np.cos, np.sin(np.pi * z)
for field, values in (
    (u, S**2 / 10 * [sin(2 * y) + cos(x + 2 * y), cos(x) + z * sin(x - 2 * y), 3 * sin(x) * cos(2 * y)]),
    (a, S**4 / 100 * [cos(2 * y) + z * sin(x), sin(x + 2 * y), 5 * cos(x - 2 * y) + 3 * sin(x)]),
):
    stream.change_scales(1)
    stream["g"] = values
    initial = d3.curl(stream).evaluate()
    initial.change_scales(1)
    field["g"] = initial["g"]

for _ in range(STEPS):
    solver.step(STEP)
print(
    json.dumps(
        {
            name: [field(x=2 * np.pi * i)(y=np.pi * j)(z=k).evaluate()["g"].ravel().tolist() for i, j, k in PROBES]
            for name, field in (("u", u), ("b", b.evaluate()))
        }
    )
)
