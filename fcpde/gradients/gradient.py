"""The derivatives of a quantity by parameters and by initial fields."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from fcpde import blas
from fcpde.clock import same_time
from fcpde.diagnostics.quantities import Quantity
from fcpde.discretisations.choose import require_jax
from fcpde.errors import ProblemError
from fcpde.gradients.objective import Objective
from fcpde.gradients.smoothness import check_smooth
from fcpde.language.arguments import real_number
from fcpde.language.expressions import Expression, ExpressionLike, as_expression
from fcpde.simulation.run_loop import RunLoop
from fcpde.simulation.simulation import Simulation
from fcpde.simulation.state_view import loop_of

if TYPE_CHECKING:
    from fcpde.gradients.adjoint import Adjoint

# A simulation keeps its compiled programs for as long as it lives.
_adjoints: "WeakKeyDictionary[RunLoop, Adjoint]" = WeakKeyDictionary()


class Gradient(dict[Expression, Any]):
    """What `gradient` returns: a dictionary from each parameter or field to the derivative by it.

    Attributes:
        value: The quantity itself.
    """

    def __init__(self, derivatives: Mapping[Expression, Any], value: float) -> None:
        super().__init__(derivatives)
        self.value = value


@blas.on_one_thread
def gradient(
    sim: Simulation,
    quantity: Quantity | ExpressionLike | Sequence[Quantity | ExpressionLike],
    wrt: Expression | Sequence[Expression],
    until: float | None = None,
) -> Gradient:
    """The derivatives of a quantity at a later time, by parameters and by the present values of fields.

    It runs a copy of the simulation in JAX, whatever the simulation's back end, and then runs the adjoint backward.
    An adaptive step is differentiated along the steps that it accepts. The first call for a simulation compiles.

    Args:
        sim: The simulation, at the time from which to start. It is left as it was, and writes nothing.
        quantity: A real number to measure: a `Mean`, an expression of means, an `At`, a `WallFlux` or a `Largest`,
            or the `TimeAverage` of one. A list stands for its sum.
        wrt: Parameters, and fields that `set` takes. While a parameter changes, the present fields stay as they are.
        until: The time at which the quantity is measured, or at which its average ends. By default the present.

    Returns:
        For a parameter, a number. For a field, an array g like those that `set` takes: a small change f of the field
        changes the quantity by the mean of g f, of dot(g, f) for a vector, or of re(conjugate(g) f) if complex.

    Raises:
        ProblemError: If JAX is missing, or the quantity is not one number. Also for what has no derivative: a jump
            that depends on a field, a jump in time that depends on a parameter in `wrt`, and functions given to `call`.
        BlowUpError: If the fields stop being finite.

    Example:
        >>> nu = sp.Symbol("nu")
        >>> sim = fc.Simulation(fc.Problem(box, [Eq(dt(T), nu * lap(T))], heat.boundaries, {nu: 1}))
        >>> sim.set(T, sp.sin(sp.pi * z))
        >>> found = fc.gradient(sim, fc.Mean(T), [nu, T], until=0.1)
        >>> round(found.value, 3), round(found[nu], 3), found[T].shape
        (0.237, -0.234, (8, 39))
    """
    if not isinstance(sim, Simulation):
        raise ProblemError(f"gradient needs a Simulation, but got a {type(sim).__name__}.")
    loop = loop_of(sim)
    parts = loop.parts
    require_jax("gradient", parts.options.wall_solve)
    if parts.comm.size > 1:
        raise ProblemError("gradient does not run on several MPI ranks. Start one process.")
    if loop.scheduler.has_callbacks:
        raise ProblemError(
            "gradient cannot follow the function that was given to `call`, which may change the run. Use a simulation "
            "without it."
        )
    end = _checked_end(sim, until)
    variables = _checked_variables(wrt)
    parameters = [symbol for symbol in variables if symbol in parts.parameters.by_symbol]
    fields = [field for field in variables if field not in parameters]
    for field in fields:
        parts.initial.targets(field)
    check_smooth(parts, parameters)
    objective = Objective(quantity, parts, parameters, end)

    from fcpde.gradients.adjoint import Adjoint  # JAX may be missing

    if loop not in _adjoints:
        _adjoints[loop] = Adjoint(parts)
    value, derivatives = _adjoints[loop].differentiate(loop, objective, parameters, fields)
    return Gradient({variable: derivatives[variable] for variable in variables}, value)


def _checked_end(sim: Simulation, until: float | None) -> float:
    end = sim.time if until is None else real_number(until, "until")
    if same_time(end, sim.time, sim.dt):
        return sim.time
    if end < sim.time:
        raise ProblemError(f"until is {until}, but the simulation is already at t = {sim.time}.")
    if not sim.plan.evolution.solves:
        raise ProblemError("The problem has no dt, so there is nothing to run. Leave out `until`.")
    return end


def _checked_variables(wrt: object) -> list[Expression]:
    listed = wrt if isinstance(wrt, list | tuple | set | dict) else [wrt]
    if not listed:
        raise ProblemError("wrt is empty. List the parameters and fields by which to differentiate.")
    return list(dict.fromkeys(as_expression(variable, "An entry of wrt") for variable in listed))
