"""The object that users run."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from fcpde import blas
from fcpde.clock import same_time
from fcpde.diagnostics.quantities import Quantity
from fcpde.discretisations import choose as choice
from fcpde.errors import ProblemError
from fcpde.language.arguments import real_number, whole_number
from fcpde.language.expressions import Expression, ExpressionLike
from fcpde.language.noise import Noise
from fcpde.language.problem import Problem
from fcpde.output.files import as_path
from fcpde.output.schedules import Every, as_schedule
from fcpde.output.writer import Writer
from fcpde.parallel.launcher import find_communicator
from fcpde.simulation import script_guard, workers
from fcpde.simulation.checkpointing import Checkpointing, locate
from fcpde.simulation.command_checkpoints import add_checkpoints, keep_named_checkpoints
from fcpde.simulation.command_options import OUT_OF_TIME, CommandOptions
from fcpde.simulation.parts import Parts
from fcpde.simulation.profile import trial_profile
from fcpde.simulation.run_loop import Goal
from fcpde.simulation.scheduler import Task
from fcpde.simulation.setup import Method, Options, check_positive
from fcpde.simulation.state_view import StateView, operation

if TYPE_CHECKING:
    from mpi4py import MPI


class Simulation(StateView):
    """A compiled problem with its state. The fields start at zero, and the time at 0.

    Under MPI the ranks share the grid, and all of them must call each method. A run that is resumed keeps the scheme,
    dealiasing and discretisation of its checkpoint, unless the script names others.

    Args:
        problem: What to solve.
        scheme: The time scheme. "imex2", "imex3" and "imex35" take diffusion implicitly; "euler", "rk2", "rk3" and
            "rk4" are explicit. By default "imex35".
        dt: A fixed step. By default the step adapts to `tolerance`.
        threads: The number of threads of this process. By default its share of the cores.
        max_dt: The longest adaptive step.
        tolerance: The error allowed in an adaptive step, as a share of a field's change in it. By default 1e-4, or 3e-3
            for "euler". Where the grid makes a larger error, the step may too.
        dealias: How products are kept from aliasing along periodic axes. "3/2", the default, forms them on a grid with
            half as many points more. "2/3" drops a third of the modes, and "filter" only damps the highest.
        wall_solve: "direct" meets all the wall conditions at once. "paper" meets them one after another, as SPECTER
            does, and is for comparison.
        discretisation: The method between walls: "galerkin", the default, or "collocation", the paper's. Collocation
            is cheaper on a fine uniform grid, but keeps no budget exactly, and is unstable if diffusion is weak.
        implicit: Linear expressions of the fields, such as `[f.diff(x, 3)]`. Every linear term in one of their
            derivatives is taken implicitly. By default diffusion is, and whatever else is stiff enough to repay it.
        explicit: The same, for terms that are to stay explicit.
        backend: "llvm", the default, compiles the steps to machine code. "jax" runs them on a GPU if JAX has one.
            "numpy" is slow, and can be followed in a debugger. All give the same results to round-off.
        comm: The mpi4py communicator of the ranks that share this simulation. By default all that were launched.
        mesh: Two numbers whose product is the number of ranks: how many share out the planes, and how many each plane.

    Raises:
        ProblemError: If the problem cannot be solved, an option is not valid, or the grid does not fit in memory.

    Example:
        >>> sim = fc.Simulation(heat)
        >>> sim.set(T, sp.sin(sp.pi * z))
        >>> finished = sim.run(until=0.1)
        >>> round(sim.mean(T), 3)
        0.237
    """

    @operation
    def __init__(
        self,
        problem: Problem,
        scheme: str | None = None,
        dt: float | None = None,
        threads: int | None = None,
        *,
        max_dt: float | None = None,
        tolerance: float | None = None,
        dealias: str | None = None,
        wall_solve: str = "direct",
        discretisation: str | None = None,
        implicit: Sequence[Expression] = (),
        explicit: Sequence[Expression] = (),
        backend: str | None = None,
        comm: "MPI.Intracomm | None" = None,
        mesh: tuple[int, int] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"Simulation needs a Problem, but got a {type(problem).__name__}.")
        method = Method(scheme, dealias, discretisation)
        if discretisation == "auto":
            method = Method(scheme, dealias)
        if backend is None:
            backend = (workers.options_in_force() or CommandOptions()).backend
        back_end = choice.DEFAULT if backend is None else backend
        options = Options(method, dt, threads, max_dt, tolerance, wall_solve, implicit, explicit, back_end, mesh)
        parts = Parts(problem, options, find_communicator(comm))
        super().__init__(parts)
        if backend is None and back_end == "numpy":
            parts.comm.warn(choice.NO_LLVMLITE)
        parts.warn_of_unused_parameters()

    def _change_state(self, change: Callable[[], object]) -> None:
        """A resumed script passes over this. Until then it is kept: a simulation is known by how it starts."""
        if self._loop.restart.is_catching_up:
            return
        if self._command.resume and self._loop.keeper.kept is None:
            self._takeover.prepare(change)
        else:
            change()

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return self._parts.stepper.clock.steps

    @property
    def dt(self) -> float:
        """The length of the last step; 0 before the first."""
        return self._parts.stepper.clock.last_step

    def __repr__(self) -> str:
        scheme = self._parts.options.scheme
        return f"Simulation on {self.problem.domain} with {scheme}: t = {self.time:g}, step {self.steps}"

    @operation
    def set(self, field: Expression, value: ExpressionLike | Noise) -> None:
        """Give a field or a parameter a new value.

        A value that breaks the field's constraint, or a condition on its value at a wall, is changed to meet it,
        with a warning.

        Args:
            field: A field with a dt in its equation, one of its components, or a parameter.
            value: An expression of the coordinates, t and the fields; a number; `Noise`; or an array with axes in the
                order x, y, z, and a vector's component first. A labelled array, such as xarray's, may have its
                axes in any order. A parameter takes a number.

        Raises:
            ProblemError: If the field cannot be set, or the value has the wrong shape or is not finite. Nothing is
                changed then.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.set(T, 6 * z * (1 - z))
            >>> round(sim.mean(T), 9)
            1.0
        """
        if isinstance(field, sp.Symbol) and field in self._parts.parameters.by_symbol:
            self._change_state(lambda: self._set_parameter(field, value))
        else:
            self._change_state(lambda: self._assign(field, value, add=False))

    def _set_parameter(self, parameter: sp.Symbol, value: object) -> None:
        with self._parts.initial.keeping_fields(parameter):
            self._parts.parameters.set({parameter: real_number(value, f"The value of parameter {parameter}")})
        self._loop.note_change(is_parameter=True)

    def _assign(self, field: Expression, value: ExpressionLike | Noise, add: bool) -> None:
        self._parts.initial.assign(field, value, add=add)
        self._loop.note_change()

    @operation
    def add(self, field: Expression, value: ExpressionLike | Noise) -> None:
        """Add a value to a field, such as a disturbance to a base flow.

        Args:
            field: A field with a dt in its equation, or one of its components.
            value: Anything that `set` takes for a field.

        Raises:
            ProblemError: As `set` does.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.set(T, sp.sin(sp.pi * z))
            >>> sim.add(T, fc.Noise(1e-6))
        """
        self._change_state(lambda: self._assign(field, value, add=True))

    def call(self, function: Callable[["Simulation"], object], every: Every) -> None:
        """Call a function on a schedule during runs.

        Args:
            function: It is given the simulation, and may call `evaluate`, `set`, `add` or `stop`.
            every: When to call it.

        Raises:
            ProblemError: If an argument is of the wrong kind.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.call(lambda sim: print(sim.steps), fc.Every(steps=2))
            >>> finished = sim.run(steps=3)
            0
            2
        """
        if not callable(function):
            raise ProblemError(f"{function!r} cannot be called. Give a function that takes the simulation.")
        schedule = as_schedule(every)

        def callback() -> None:
            with blas.limited(self._parts.fields.grid.threads):
                function(self)

        self._takeover.prepare(lambda: self._loop.scheduler.add(Task(schedule, callback)))

    @operation
    def write(
        self,
        path: str | os.PathLike[str],
        quantities: Mapping[str, ExpressionLike | Quantity],
        every: Every,
        *,
        overwrite: bool = False,
    ) -> None:
        """Append quantities to one HDF5 file on a schedule during runs. The next run creates the file.

        Args:
            path: The file. A relative path is taken from the working folder at this call.
            quantities: Expressions, or quantities such as `Mean` and `At`, by the names that they get in the file.
            every: When to add a record.
            overwrite: Whether to replace an existing file, and any earlier writer of it. A resumed run continues
                its own file all the same.

        Raises:
            ProblemError: If a name or quantity is invalid, or the checkpoint or another writer has the path. `run`
                raises it if the file exists and may be neither continued nor replaced.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.write("heat.h5", {"T": T, "mean": fc.Mean(T)}, fc.Every(time=0.1))
            >>> finished = sim.run(until=0.2)
        """
        may_overwrite = overwrite or self._command.overwrite
        location = locate(path, self._parts.comm)

        def add_writer() -> None:
            parts = self._parts
            writer = Writer(location, quantities, parts.evaluator, parts.header, parts.stepper.clock, may_overwrite)
            self._loop.add_writer(writer, as_schedule(every), may_replace=overwrite)

        self._takeover.prepare(add_writer)

    @operation
    def checkpoint(
        self, path: str | os.PathLike[str], every: Every | None = None, *, resume: bool = False, overwrite: bool = False
    ) -> None:
        """Keep a checkpoint up to date: on a schedule, at the end of each run, and when a run is stopped.

        Args:
            path: The file. A relative path is taken from the working folder at this call.
            every: When to save during a run, if at all.
            resume: Whether the script carries on from that checkpoint, output files included.
            overwrite: Whether to replace an existing checkpoint.

        Raises:
            ProblemError: If the file exists and neither flag is given, if it is an output file, or if it is to be
                resumed and is missing or of another run.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.checkpoint("heat-checkpoint.h5", fc.Every(seconds=600))
            >>> finished = sim.run(until=0.2)
        """
        location = locate(path, self._parts.comm)
        every = every and as_schedule(every)
        checkpointing = Checkpointing(location, every, eager=True, overwrite=overwrite or self._command.overwrite)
        keep_named_checkpoints(self._takeover, self._command, checkpointing, resume)

    @operation
    def load(self, path: str | os.PathLike[str], *, fields_only: bool = False) -> None:
        """Continue from a checkpoint of this problem, at any resolution.

        Args:
            path: The checkpoint.
            fields_only: Whether to take just the fields that have the same names, from any problem in the same box.

        Raises:
            ProblemError: If the file is missing, damaged or of another problem. The simulation is then unchanged.

        Example:
            >>> first, second = fc.Simulation(heat), fc.Simulation(heat)
            >>> finished = first.run(until=0.2)
            >>> first.save("later.h5")
            >>> second.load("later.h5")
            >>> second.time
            0.2
        """
        if self._loop.restart.is_catching_up:
            return
        checkpoint = as_path(path)
        if fields_only:
            self._change_state(lambda: self._loop.keeper.load_fields(checkpoint))
            return
        with self._takeover.method_of(checkpoint, is_resumed=False):
            self._change_state(lambda: self._loop.keeper.load(checkpoint))

    @operation
    def profile(self) -> Mapping[str, float]:
        """Where the time of a step went in the last run, on this rank.

        Before any run has ended it times a few steps, and puts the state back.

        Returns:
            Seconds a step for each part, by name. Print it for a table.

        Raises:
            ProblemError: If the problem has no dt.

        Example:
            >>> "lines" in fc.Simulation(heat).profile()
            True
        """
        if not self.plan.evolution.solves:
            raise ProblemError("The problem has no dt, so there is no step to profile.")
        return self._loop.profile or trial_profile(self._parts)

    def stop(self) -> None:
        """From a callback: end the run after this step.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.call(lambda sim: sim.time >= 0.5 and sim.stop(), fc.Every(time=0.25))
            >>> finished = sim.run(until=10)
            >>> sim.time
            0.5
        """
        self._loop.stop_asked = True

    @operation
    def run(
        self,
        until: float | None = None,
        steps: int | None = None,
        *,
        seconds: float | None = None,
        progress: bool | None = None,
    ) -> bool:
        """Advance in time, until the first of the given limits is reached.

        Args:
            until: The simulated time at which to stop. It is hit exactly.
            steps: The number of steps to take.
            seconds: The wall time that may be spent. If it runs out, a checkpoint is written.
            progress: Whether to show a line of progress. By default it is shown on a terminal.

        Returns:
            False if the wall time ran out, and otherwise True.

        Raises:
            ProblemError: If no limit is given, `until` has passed, the problem has no dt, or a file may not be written.
            BlowUpError: If the fields stop being finite.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.run(until=0.5)
            True
        """
        if self._loop.is_running:
            raise ProblemError("run was called from a callback of the same simulation. Use sim.stop() there.")
        if not self.plan.evolution.solves:
            raise ProblemError("The problem has no dt, so there is nothing to run. Its solution is there to evaluate.")
        if until is None and steps is None and seconds is None:
            raise ProblemError("Say how far to run: run(until=...), run(steps=...) or run(seconds=...).")
        end = math.inf if until is None else real_number(until, "until")
        count = math.inf if steps is None else whole_number(steps, "steps", 0)
        deadline = time.monotonic() + (check_positive(seconds, "seconds") or math.inf)
        command = self._command
        if command.instead_of_run is not None:
            command.instead_of_run(self)
        add_checkpoints(self._takeover, command)
        script_guard.watch(self._loop.keeper)
        restart = self._loop.restart
        if not restart.is_catching_up and end < self.time and not same_time(end, self.time, self.dt):
            raise ProblemError(f"until is {until}, but the simulation is already at t = {self.time}.")
        if not restart.enter_run():
            return True
        goal = Goal(end, restart.place.first_step + count, min(deadline, command.deadline))
        finished = self._loop.run(goal, progress)
        if not finished and command.deadline <= deadline and command.deadline < math.inf:
            raise workers.leaving(OUT_OF_TIME)
        return finished
