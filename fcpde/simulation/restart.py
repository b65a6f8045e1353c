"""Save and restore a whole simulation, and let a resumed script pass over what it has done already."""

import uuid
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from fcpde.compiler.digest import problem_digests
from fcpde.errors import BlowUpError, ProblemError
from fcpde.initial.initial_data import InitialData
from fcpde.model.model import Model
from fcpde.output import checkpoint_file, files
from fcpde.output.checkpoint_file import Checkpoint
from fcpde.simulation.scheduler import Scheduler
from fcpde.simulation.starting_point import StartingPoint
from fcpde.simulation.writers import Writers
from fcpde.stepping.step_control import StepControl


@dataclass
class Place:
    """Where the script is: which call of `run`, the step at which that began, and whether a callback ended it."""

    call: int = 0
    first_step: int = 0
    stopped: bool = False


class Restart:
    def __init__(
        self, model: Model, initial: InitialData, control: StepControl, scheduler: Scheduler, writers: Writers
    ) -> None:
        self._model, self._initial, self._control = model, initial, control
        self._scheduler, self._writers = scheduler, writers
        self.place, self._calls = Place(), 0
        self.starting_point: StartingPoint | None = None

    @property
    def is_catching_up(self) -> bool:
        """Whether the script has yet to reach the call of `run` in which its checkpoint was written."""
        return self._calls < self.place.call

    def enter_run(self) -> bool:
        """False for a call that was over before the checkpoint."""
        self._calls += 1
        if self._calls > self.place.call:
            self.place = Place(self._calls, self._model.steps)
        return self._calls == self.place.call and not self.place.stopped

    @cached_property
    def digests(self) -> dict[str, list[str]]:
        return problem_digests(self._model.problem, self._model.compilation)

    def save(self, path: Path) -> str:
        """Return the token of the new checkpoint."""
        model = self._model
        self._initial.project_pending()
        if any(model.comm.allgather(model.resolution.not_finite())):
            raise BlowUpError(f"The fields are not finite at t = {model.time:.6g}, so {path} was left as it was.")
        record = {
            "digests": self.digests,
            "starting_point": self.starting_point and asdict(self.starting_point),
            "place": asdict(self.place),
            "done_step": self._scheduler.done_step,
            "last_step": model.stepper.last_step,
            "step_control": self._control.save(),
            "implicit_parts": self._initial.implicit_parts.save(),
            "scheme": model.scheme.name,
            "declared_parameters": {symbol.name: value for symbol, value in model.problem.parameters.items()},
            "parameters": files.parameter_values(model),
        }
        token = model.comm.on_root(lambda: uuid.uuid4().hex)
        checkpoint_file.write(path, model, token, record, self._writers.stored(model.steps))
        return token

    def load_fields(self, path: Path) -> None:
        self._take_fields(checkpoint_file.read(path, self._model, any_problem=True))
        self._initial.project_all()

    def load(self, path: Path, resume: bool) -> str:
        """Return the token of the checkpoint."""
        model = self._model
        checkpoint = checkpoint_file.read(path, model, any_problem=False)
        record = checkpoint.record
        declared = {symbol: record["declared_parameters"].get(symbol.name) for symbol in model.parameters}
        changed = [symbol.name for symbol, value in declared.items() if value != model.problem.parameters[symbol]]
        if resume and (changed or not checkpoint.same_grid):
            what = f"another value of {', '.join(changed)}" if changed else "another grid"
            raise ProblemError(
                f"{path} is of a run with {what}, so this one cannot resume it. sim.load can start from it."
            )
        # What the run changed goes on; what the new declaration changes is meant to change.
        model.set_parameters(
            {
                symbol: record["parameters"][symbol.name]
                for symbol, value in declared.items()
                if symbol.name not in changed and (resume or record["parameters"][symbol.name] != value)
            }
        )
        self._take_fields(checkpoint)
        model.time, model.steps, model.stepper.last_step = record["time"], record["steps"], record["last_step"]
        self._scheduler.done_step = record["done_step"]
        self._writers.restore(checkpoint.writers, model.steps, is_resumed=resume)
        if not checkpoint.same_grid:
            self._initial.project_all()
        elif record["scheme"] == model.scheme.name and record["parameters"] == files.parameter_values(model):
            self._control.restore(record["step_control"])
            self._initial.implicit_parts.restore(record.get("implicit_parts", []))
        if resume:
            self.place = Place(**record["place"])
            if self.place.call > 1:
                model.warn(
                    f"Resuming at t = {model.time:.6g}. The first {self.place.call - 1} calls of run() return at "
                    "once, so whatever the script measures between them is of this time. Writers are right."
                )
        return checkpoint.token

    def _take_fields(self, checkpoint: Checkpoint) -> None:
        for component, spectrum in checkpoint.spectra.items():
            self._model.stepper.storage.write(component, spectrum)
        self._model.note_change(checkpoint.lagged)
        self._initial.forget()
        self._control.start_afresh()
