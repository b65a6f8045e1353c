"""Save and restore a whole simulation, and let a resumed script pass over what it has done already.

After `load`, writers append to their files, but drop no record; one with `overwrite=True` starts its file again.
Parameters keep the values that the new problem declares, unless only `set` had changed them.
"""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

from fcpde.compiler.digest import problem_digests
from fcpde.diagnostics.health import Health
from fcpde.errors import BlowUpError, ProblemError
from fcpde.output import checkpoint_file
from fcpde.output.checkpoint_file import Checkpoint
from fcpde.simulation.parts import Parts
from fcpde.simulation.scheduler import Scheduler
from fcpde.simulation.starting_point import StartingPoint, starting_point
from fcpde.simulation.writers import Writers
from fcpde.stepping.adaptive_step import AdaptiveStep
from fcpde.stepping.fixed_step import FixedStep


@dataclass
class Place:
    """Where the script is: which call of `run`, the step at which that began, and whether a callback ended it."""

    call: int = 0
    first_step: int = 0
    stopped: bool = False


@dataclass
class Restart:
    parts: Parts
    control: FixedStep | AdaptiveStep
    health: Health
    scheduler: Scheduler
    writers: Writers
    place: Place = field(default_factory=Place)
    starting_point: StartingPoint | None = None
    _calls: int = 0

    @property
    def is_catching_up(self) -> bool:
        """Whether the script has yet to reach the call of `run` in which its checkpoint was written."""
        return self._calls < self.place.call

    def enter_run(self) -> bool:
        """False for a call that was over before the checkpoint."""
        self._calls += 1
        if self._calls > self.place.call:
            self.place = Place(self._calls, self.parts.stepper.clock.steps)
        return self._calls == self.place.call and not self.place.stopped

    @cached_property
    def _digests(self) -> dict[str, list[str]]:
        return problem_digests(self.parts.compilation.problem, self.parts.compilation)

    def present_start(self) -> StartingPoint:
        return starting_point(self.parts.header, self.parts.fields, self._digests)

    def save(self, path: Path) -> str:
        """Return the token of the new checkpoint."""
        parts = self.parts
        clock = parts.stepper.clock
        parts.initial.project_pending()
        if any(parts.comm.allgather(parts.fields.not_finite())):
            raise BlowUpError(f"The fields are not finite at t = {clock.time:.6g}, so {path} was left as it was.")
        declared = parts.compilation.problem.parameters
        record = {
            "digests": self._digests,
            "starting_point": self.starting_point and asdict(self.starting_point),
            "place": asdict(self.place),
            "done_step": self.scheduler.done_step,
            **asdict(clock),
            "step_control": self.control.save(),
            "implicit_parts": parts.implicit_parts.values,
            "scheme": parts.options.scheme,
            "declared_parameters": {symbol.name: value for symbol, value in declared.items()},
            "parameters": parts.parameters.by_name,
        }
        return checkpoint_file.write(path, parts.header, parts.stepper, record, self.writers.stored(clock.steps))

    def load_fields(self, path: Path) -> None:
        self._take_fields(self._read(path, any_problem=True))
        self.parts.initial.project_all()

    def load(self, path: Path, resume: bool) -> str:
        """Return the token of the checkpoint."""
        parts = self.parts
        clock = parts.stepper.clock
        checkpoint = self._read(path, any_problem=False)
        record = checkpoint.record
        self._take_parameters(checkpoint, path, resume)
        self._take_fields(checkpoint)
        clock.time = record["time"]
        clock.steps = record["steps"]
        clock.last_step = record["last_step"]
        self.scheduler.done_step = record["done_step"]
        self.writers.restore(checkpoint.writers, clock.steps, is_resumed=resume)
        if not (checkpoint.same_grid and checkpoint.same_discretisation):
            parts.initial.project_all()
        elif record["scheme"] == parts.options.scheme and record["parameters"] == parts.parameters.by_name:
            self.control.restore(record["step_control"])
            parts.implicit_parts.restore(record.get("implicit_parts", []))
        if resume:
            self.place = Place(**record["place"])
            if self.place.call > 1:
                parts.comm.warn(
                    f"Resuming at t = {clock.time:.6g}. The first {self.place.call - 1} calls of run() return at "
                    "once, so whatever the script measures between them is of this time. Writers are right."
                )
        return checkpoint.token

    def _read(self, path: Path, any_problem: bool) -> Checkpoint:
        parts = self.parts
        discretisation = parts.stepper.discretisation
        return checkpoint_file.read(path, parts.header, discretisation, parts.evaluator.region, any_problem)

    def _take_parameters(self, checkpoint: Checkpoint, path: Path, resume: bool) -> None:
        """What the run changed goes on; what the new declaration changes is meant to change."""
        declared = self.parts.compilation.problem.parameters
        redeclared = []
        kept = {}
        for symbol in self.parts.parameters.by_symbol:
            if checkpoint.record["declared_parameters"].get(symbol.name) != declared[symbol]:
                redeclared.append(symbol.name)
            elif resume or checkpoint.record["parameters"][symbol.name] != declared[symbol]:
                kept[symbol] = checkpoint.record["parameters"][symbol.name]
        if resume and (redeclared or not checkpoint.same_grid):
            what = f"another value of {', '.join(redeclared)}" if redeclared else "another grid"
            raise ProblemError(
                f"{path} is of a run with {what}, so this one cannot resume it. sim.load can start from it."
            )
        self.parts.parameters.set(kept)

    def _take_fields(self, checkpoint: Checkpoint) -> None:
        parts = self.parts
        for component, spectrum in checkpoint.spectra.items():
            parts.fields.state.write(component, spectrum)
        parts.stepper.solver_memory = checkpoint.solver_memory
        parts.initial.forget()
        parts.implicit_parts.forget()
        self.control.restore({})
        self.health.start_afresh()
