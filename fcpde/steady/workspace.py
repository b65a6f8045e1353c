"""The simulation that holds a state for Newton's method."""

from fcpde.language.problem import Problem
from fcpde.simulation.simulation import Simulation


class Workspace(Simulation):
    """It runs in numpy, and may have nonlinear equations without dt. `options` are those of a `Simulation`."""

    _is_steady = True

    def __init__(self, problem: Problem, **options: str) -> None:
        super().__init__(problem, backend="numpy", **options)  # type: ignore[arg-type]
