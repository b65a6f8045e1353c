"""The object that users run."""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, overload

import numpy as np
import sympy as sp

from fcpde import blas
from fcpde.backends import choice
from fcpde.clock import same_time
from fcpde.compiler.compilation import Compilation
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.health import Health
from fcpde.diagnostics.line_solvability import LineSolvability
from fcpde.diagnostics.quantities import Mean, Quantity, as_quantity
from fcpde.diagnostics.solvability import TensorSolvability
from fcpde.errors import ProblemError
from fcpde.fields.parameters import ParameterValues
from fcpde.initial.initial_data import InitialData
from fcpde.initial.noise import Noise
from fcpde.initial.random_forcing import RandomForcings
from fcpde.initial.targets import follower_forms
from fcpde.language.arguments import real_number, whole_number
from fcpde.language.expressions import Expression, ExpressionLike
from fcpde.language.problem import Problem
from fcpde.output import checkpoint_file
from fcpde.output.files import Header, as_path
from fcpde.output.location import Location
from fcpde.output.schedules import Every, as_schedule
from fcpde.output.writer import Writer
from fcpde.parallel.launcher import find_communicator
from fcpde.plan.plan import Plan
from fcpde.simulation import command_options, script_guard, workers
from fcpde.simulation.checkpointing import Checkpointing
from fcpde.simulation.implicit_parts import ImplicitParts
from fcpde.simulation.method import Method, method_to_continue
from fcpde.simulation.parts import Parts
from fcpde.simulation.profile import trial_profile
from fcpde.simulation.restart import Restart
from fcpde.simulation.run_loop import Goal, RunLoop
from fcpde.simulation.scheduler import Scheduler
from fcpde.simulation.setup import Options, check_positive, check_ranks_agree, compile_with, discretise
from fcpde.simulation.starting_point import starting_point
from fcpde.simulation.writers import Writers
from fcpde.stepping.frozen_coefficients import FrozenCoefficients
from fcpde.stepping.step_control import StepControl
from fcpde.stopwatch import Stopwatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py import MPI

TRIAL_STEP = 1e-6


def _operation(method: Callable[blas.Arguments, blas.Result]) -> Callable[blas.Arguments, blas.Result]:
    """For a method that works on the state: BLAS keeps to one thread, and a batch system's signal waits for its end."""
    return script_guard.holding_signals(blas.on_one_thread(method))


class Simulation:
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
        backend: "llvm" compiles the steps to machine code. "numpy" gives the same results to round-off, slowly, and can
            be followed in a debugger.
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

    # Whether it is there for Newton's method.
    _is_steady = False

    @_operation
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
        options = Options(
            Method(scheme, dealias, None if discretisation == "auto" else discretisation),
            dt,
            threads,
            max_dt,
            tolerance,
            wall_solve,
            implicit,
            explicit,
            choice.DEFAULT if backend is None else backend,
            mesh,
        )
        self._problem = problem
        self._comm = find_communicator(comm)
        self._command = workers.options_in_force()
        if workers.is_worker():
            script_guard.relay_warnings()
        # What the script has done, to be done again if a checkpoint brings another method.
        self._preparations: list[Callable[[], None]] = []
        compilation = self._build(options)
        if backend is None and options.backend == "numpy":
            self._comm.warn(choice.NO_LLVMLITE)
        if unused := compilation.unused_parameters:
            self._comm.warn(f"No equation or wall condition uses the parameter {', '.join(unused)}.")

    def _build(self, options: Options) -> Compilation:
        compilation = self._comm.on_all(lambda: compile_with(self._problem, options, self._is_steady))
        check_ranks_agree(compilation.plan, list(compilation.declared_values.values()), options, self._comm)
        self._options = options
        self._parameters, self._stopwatch = ParameterValues(compilation, self._comm), Stopwatch()
        fields, stepper = discretise(compilation.plan, self._parameters, options, self._comm, self._stopwatch)
        self._fields, self._stepper, self._clock = fields, stepper, stepper.clock
        self._solvability = (TensorSolvability if compilation.plan.has_corners else LineSolvability)(stepper, fields)

        self._evaluator = Evaluator(compilation, self._parameters, fields, stepper, self._solvability)
        self._initial = InitialData(compilation, fields, self._evaluator, self._solvability, stepper)
        stepper.draw_forcing = RandomForcings(compilation, fields, stepper).draw
        implicit_parts = ImplicitParts(compilation, self._parameters, self._evaluator, self._clock)
        frozen = FrozenCoefficients(fields.plan, fields.layout, fields.parameters, self._comm, stepper.samples)
        control = StepControl(stepper, fields, frozen, options.dt, options.tolerance, options.longest_step)
        health = Health(stepper, fields, frozen, self._solvability, follower_forms(compilation))
        self._header = Header(compilation, options.scheme, self._parameters)
        self._scheduler, writers = Scheduler(self._clock, self._comm), Writers(self._comm)
        self._restart = Restart(
            self._header,
            fields,
            self._evaluator.region,
            stepper,
            self._initial,
            implicit_parts,
            control,
            self._scheduler,
            writers,
        )
        self._loop = RunLoop(
            stepper,
            fields,
            self._initial,
            implicit_parts,
            control,
            health,
            self._scheduler,
            writers,
            self._restart,
            self._stopwatch,
        )
        self._parts = Parts(
            compilation, self._parameters, fields, stepper, self._evaluator, self._initial, implicit_parts, frozen
        )
        return compilation

    @contextlib.contextmanager
    def _with_method_of(self, path: Path, is_resumed: bool) -> Iterator[None]:
        """Take over the method of a checkpoint. If the block raises, the simulation is as it was."""
        record = checkpoint_file.record_at(self._comm.on_root(lambda: path), self._comm)
        options = replace(self._options, inherited=method_to_continue(record, self.plan, is_resumed))
        if options.method == self._options.method or self._loop.is_running:
            yield
            return
        before = dict(vars(self))
        try:
            self._build(options)
            for prepare in list(self._preparations):
                prepare()
            self._parameters.set(before["_parameters"].by_symbol)
            if (checkpointing := before["_loop"].checkpointing) is not None:
                self._loop.keep_checkpoints(checkpointing, resume=False)
            yield
        except BaseException:
            vars(self).update(before)
            raise

    def _prepare(self, step: Callable[[], None]) -> None:
        step()
        self._preparations.append(step)

    def _change_state(self, step: Callable[[], None]) -> None:
        """A resumed script passes over this. Until then it is kept: a simulation is known by how it starts."""
        if self._restart.is_catching_up:
            return
        if self._command is not None and self._command.resume and self._loop.checkpointing is None:
            self._prepare(step)
        else:
            step()

    @property
    def problem(self) -> Problem:
        """The problem that was given."""
        return self._problem

    @property
    def plan(self) -> Plan:
        """What the compiler made of the problem. Print it to see the substeps."""
        return self._stepper.plan

    @property
    def time(self) -> float:
        """The simulated time."""
        return self._clock.time

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return self._clock.steps

    @property
    def dt(self) -> float:
        """The length of the last step; 0 before the first."""
        return self._clock.last_step

    @property
    def rank(self) -> int:
        """This process's number among those that share the simulation; 0 without MPI."""
        return self._comm.rank

    @property
    def region(self) -> tuple[slice, ...]:
        """The part of the grid that `evaluate(..., local=True)` returns, along x, y and z."""
        return tuple(self._evaluator.region.values())

    def __repr__(self) -> str:
        return f"Simulation on {self.problem.domain} with {self._options.scheme}: t = {self.time:g}, step {self.steps}"

    @_operation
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
        self._change_state(lambda: self._set(field, value))

    def _set(self, field: Expression, value: ExpressionLike | Noise) -> None:
        if isinstance(field, sp.Symbol) and field in self._parameters.by_symbol:
            with self._initial.keeping_fields(field):
                self._parameters.set({field: real_number(value, f"The value of parameter {field}")})
            self._loop.note_change(is_parameter=True)
        else:
            self._assign(field, value, add=False)

    def _assign(self, field: Expression, value: ExpressionLike | Noise, add: bool) -> None:
        self._initial.assign(field, value, add=add)
        self._loop.note_change()

    @_operation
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

    @_operation
    def evaluate(self, expression: ExpressionLike | Quantity, *, local: bool = False) -> np.ndarray:
        """The present value of an expression on the grid, or of a quantity.

        Args:
            expression: An expression of the fields, the coordinates and t, or a quantity such as `At`.
            local: Under MPI, whether to return only this rank's `region` of the grid.

        Returns:
            An array with axes in the order x, y, z, and a vector's component first.

        Raises:
            ProblemError: If the expression holds a field or symbol that the problem lacks.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.evaluate(fc.grad(T)).shape
            (3, 8, 39)
        """
        measurement = as_quantity(expression).bind(self._evaluator)
        return measurement.local() if local else measurement.whole(self._comm)

    @overload
    def mean(self, expression: sp.Expr | float, over: None = None) -> float: ...

    @overload
    def mean(self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None) -> np.ndarray: ...

    def mean(
        self, expression: ExpressionLike, over: sp.Symbol | Iterable[sp.Symbol] | None = None
    ) -> float | np.ndarray:
        """The present mean of an expression, at the order of the method.

        Args:
            expression: An expression of the fields, the coordinates and t.
            over: A coordinate or several, such as (x, y), which leaves a profile along z. By default all.

        Returns:
            A number for the mean of a scalar over the volume, and otherwise an array.

        Raises:
            ProblemError: As `evaluate` does, or if the domain lacks a coordinate in `over`.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> round(sim.mean(z**3), 9)
            0.25
        """
        values = self.evaluate(Mean(expression, over))
        return values if values.ndim else values.item()

    @_operation
    def plot(
        self,
        quantities: ExpressionLike | Quantity | Mapping[str, ExpressionLike | Quantity] | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw the present state: curves along one coordinate, and colours on two.

        Boxes are to scale, from 4 times as tall as wide to 10 times as wide as tall. A field that takes both signs is
        red and blue, with white at zero. A field in three dimensions is drawn on one plane, which its title names; use
        `At` to choose another. A component below 1e-10 of its vector's largest, or a scalar that is exactly zero, is
        left out, and named under the picture. A quantity that is a number goes into the heading.

        Args:
            quantities: An expression, a quantity such as `At`, `Mean` or `Spectrum`, or a dictionary from titles to
                those. By default the problem's fields.
            path: The file to write or replace. Its suffix, such as .png or .pdf, chooses the format. Without one, a
                notebook shows the picture. Under MPI all ranks call this, and the first writes. A resumed script that
                is passing over this call keeps the earlier picture.

        Returns:
            The matplotlib figure. Its `axes` are the panels, in order.

        Raises:
            ProblemError: As `evaluate` does, if there are only numbers to draw, or if the path cannot take a picture.

        Example:
            >>> sim = fc.Simulation(heat)
            >>> sim.set(T, sp.sin(x) * sp.sin(sp.pi * z))
            >>> figure = sim.plot({"temperature": T, "at mid-height": fc.At(T, z=0.5)}, "heat.png")
        """
        from fcpde.output.plot.state import plot_state  # matplotlib is slow to import

        time = None if self._is_steady or not self.plan.evolution.solves else self.time
        if self._restart.is_catching_up and path is not None and self._comm.on_root(as_path(path).exists):
            path = None
        return plot_state(self._problem, self._evaluator, time, quantities, path)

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
        self._prepare(lambda: self._scheduler.add(schedule, functools.partial(self._call_back, function)))

    def _call_back(self, function: Callable[["Simulation"], object]) -> None:
        with blas.limited(self._fields.grid.threads):
            function(self)

    @_operation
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
        may_overwrite = overwrite or (self._command is not None and self._command.overwrite)
        location = self._locate(path)

        def add_writer() -> None:
            writer = Writer(location, quantities, self._evaluator, self._header, self._clock, may_overwrite)
            self._loop.add_writer(writer, as_schedule(every), may_replace=overwrite)

        self._prepare(add_writer)

    def _locate(self, path: str | os.PathLike[str]) -> Location:
        return self._comm.on_all(lambda: Location(as_path(path)))

    @_operation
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
        location, every = self._locate(path), every and as_schedule(every)
        if (command := self._command) is not None:
            # The simulations after the one that was stopped have no checkpoint yet.
            is_new = command.has_resumed and not self._comm.on_root(location.path.exists)
            resume, overwrite = resume or (command.resume and not is_new), overwrite or command.overwrite
            if command.checkpoint_seconds is not None and (every is None or every.seconds is not None):
                every = Every(seconds=command.checkpoint_seconds)
        self._keep_checkpoints(Checkpointing(location, every, eager=True, overwrite=overwrite), resume)

    def _keep_checkpoints(self, plan: Checkpointing, resume: bool) -> None:
        if not resume:
            self._loop.keep_checkpoints(plan, resume)
            return
        with self._with_method_of(plan.location.given, is_resumed=True):
            self._loop.keep_checkpoints(plan, resume)
        if self._command is not None:
            self._command.has_resumed = True

    @_operation
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a checkpoint now.

        Args:
            path: The file. A checkpoint there is replaced, once the new one is complete, if it is of the same problem
                or this simulation has loaded it. A resumed script that is passing over this call keeps the old one.
            overwrite: Whether to replace a checkpoint of other equations, parameters or grid too.

        Raises:
            ProblemError: If the file is anything else, or another run is writing it.
            BlowUpError: If the fields are not finite.

        Example:
            >>> fc.Simulation(heat).save("start.h5")
        """
        location = self._locate(path)
        if not (self._restart.is_catching_up and self._comm.on_root(location.path.exists)):
            may_overwrite = overwrite or (self._command is not None and self._command.overwrite)
            self._loop.save(location, self._header, may_overwrite)

    @_operation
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
        if self._restart.is_catching_up:
            return
        checkpoint = as_path(path)
        with contextlib.nullcontext() if fields_only else self._with_method_of(checkpoint, is_resumed=False):
            self._change_state(lambda: self._load(checkpoint, fields_only))

    def _load(self, path: Path, fields_only: bool) -> None:
        if fields_only:
            self._restart.load_fields(path)
            self._loop.note_load()
        else:
            self._loop.note_load(self._restart.load(path, resume=False))

    @_operation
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
        return self._loop.profile or trial_profile(self._stepper, self._stopwatch, self._options.dt or TRIAL_STEP)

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

    @_operation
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
        if self._command is not None and self._command.instead_of_run is not None:
            self._command.instead_of_run(self)
        if self._command is not None and self._command.is_worker:
            self._follow_command_in_worker(self._command)
        elif self._command is not None and self._loop.checkpointing is None:
            self._follow_command(self._command)
        script_guard.watch(self._loop)
        restart = self._restart
        if not restart.is_catching_up and end < self.time and not same_time(end, self.time, self.dt):
            raise ProblemError(f"until is {until}, but the simulation is already at t = {self.time}.")
        if not restart.enter_run():
            return True
        limit = math.inf if self._command is None else self._command.deadline
        finished = self._loop.run(Goal(end, restart.place.first_step + count, min(deadline, limit)), progress)
        if not finished and limit <= deadline and limit < math.inf:
            raise workers.leaving(command_options.OUT_OF_TIME)
        return finished

    def _follow_command(self, options: command_options.CommandOptions) -> None:
        comm = self._comm
        start = starting_point(self._header, self._fields, self._restart.digests)
        if options.resume and (alike := comm.on_root(lambda: options.checkpoint_of_problem(start))) is not None:
            # The fields at the start, by which a checkpoint is recognised, depend on the method.
            with self._with_method_of(alike, is_resumed=True):
                start = starting_point(self._header, self._fields, self._restart.digests)
        self._restart.starting_point = options.unless_repeated(start)
        options.simulations = comm.on_root(lambda: options.next_number(self._restart.starting_point))
        path = options.checkpoint(options.simulations)
        # Of a script's several simulations, those that were short or not yet begun have no checkpoint.
        resume = options.resume and comm.on_root(
            lambda: path.exists() or not (options.has_resumed or options.has_checkpoints())
        )
        if options.resume and not resume and (later := comm.on_root(options.later_numbers)):
            self._comm.warn(
                f"There is no {path}, so this simulation starts from its beginning. If {options.checkpoint(later[0])} "
                "is its checkpoint, stop the job and give it that name."
            )
        self._keep_command_checkpoints(options, path, resume, options.overwrite)

    def _follow_command_in_worker(self, options: command_options.CommandOptions) -> None:
        workers.check_may_begin(options)
        if self._loop.checkpointing is None and self._loop.outputs:
            first = self._loop.outputs[0]
            path = options.checkpoint_of_output(first.location.path)
            # The checkpoint is of no use without its output, so whatever may replace the one may replace the other.
            self._keep_command_checkpoints(options, path, options.resume and path.exists(), first.overwrite)

    def _keep_command_checkpoints(
        self, options: command_options.CommandOptions, path: Path, resume: bool, overwrite: bool
    ) -> None:
        every = Every(seconds=options.checkpoint_seconds or command_options.SECONDS_BETWEEN_CHECKPOINTS)
        eager = resume or options.checkpoint_seconds is not None
        self._keep_checkpoints(Checkpointing(self._locate(path), every, eager, overwrite), resume)


def parts_of(sim: Simulation) -> Parts:
    return sim._parts  # noqa: SLF001
