"""A writer: quantities, their running averages, and the file that their records go to."""

import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcpde.diagnostics.quantities import as_quantity
from fcpde.errors import ProblemError
from fcpde.model.model import Model
from fcpde.output import files, output_file, xdmf
from fcpde.output.averages import Accumulation, TimeAverage
from fcpde.output.location import Location
from fcpde.output.output_file import Contents, Variable
from fcpde.output.quantity_digest import quantity_digest
from fcpde.output.schedules import has_reached


def _new_contents() -> Contents:
    return Contents(uuid.uuid4().hex, records=0, checksum=0)


@dataclass
class WriterState:
    """What a checkpoint keeps of a writer. `replaces` is the token of a file that it was about to overwrite."""

    contents: Contents = field(default_factory=_new_contents)
    last_step: int = -1
    averages: dict[str, Accumulation] = field(default_factory=dict)
    replaces: str | None = None


class Writer:
    def __init__(self, location: Location, quantities: Any, model: Model, overwrite: bool) -> None:
        if not isinstance(quantities, Mapping) or not quantities:
            raise ProblemError('Give the writer a dictionary of names and quantities, such as {"u": u}.')
        self.location, self._model, self.overwrite = location, model, overwrite
        self._quantities = {name: as_quantity(value) for name, value in quantities.items()}
        self.averages = {name: each for name, each in self._quantities.items() if isinstance(each, TimeAverage)}
        self.variables: dict[str, Variable] = {}
        for name, quantity in self._quantities.items():
            output_file.check_name(name)
            shape = (quantity._inner if isinstance(quantity, TimeAverage) else quantity)._shape(model)
            self.variables[name] = Variable(name, quantity._describe(), shape, quantity_digest(quantity, model))
        self.state, self.is_open, self._has_warned_of_reader = WriterState(), False, False

    def create_file(self) -> None:
        variables, token = list(self.variables.values()), self.state.contents.token
        self._model.comm.on_root(lambda: output_file.create(self.location.path, variables, self._model, token))
        self.is_open, self.overwrite = True, False

    def continue_file(self) -> None:
        """Cut the file back to the records that the state knows of."""
        variables, count = list(self.variables.values()), self.state.contents.records
        self._model.comm.on_root(lambda: output_file.truncate(self.location.path, variables, count))
        self.is_open, self.overwrite = True, False

    def averages_among(self, stored: Mapping[str, Accumulation]) -> dict[str, Accumulation]:
        """Those of the stored averages that are of this writer's quantities."""
        return {
            name: so_far
            for name, so_far in stored.items()
            if name in self.averages
            and so_far.digest in (None, self.variables[name].digest)
            and so_far.shape.sizes == self.variables[name].shape.sizes
        }

    def start_averages(self) -> None:
        for name in self.averages:
            if name not in self.state.averages:
                self.sample(name)

    def sample(self, name: str) -> None:
        average, time = self.averages[name], self._model.time
        so_far = self.state.averages.get(name)
        if so_far is None and has_reached(time, average._since, self._model.stepper.last_step, self._model.steps):
            sample, variable = average._measure(self._model), self.variables[name]
            values = [np.zeros_like(sample), sample]
            self.state.averages[name] = Accumulation(time, time, values, variable.shape, variable.digest)
        elif so_far is not None and time > so_far.last_time:
            so_far.add(time, average._measure(self._model))

    def _value(self, name: str) -> np.ndarray:
        if name not in self.averages:
            return self._quantities[name]._measure(self._model)
        self.sample(name)
        if name in self.state.averages:
            return self.state.averages[name].average()
        return np.full([part.stop - part.start for part in self.variables[name].shape.region(self._model)], np.nan)

    def write(self) -> None:
        model, state = self._model, self.state
        if state.last_step == model.steps:
            return
        values = [(variable, self._value(name)) for name, variable in self.variables.items()]
        pieces = ((each.key, piece) for each, value in values for piece in files.pieces(value, each.shape, model))
        appended: list[tuple[Contents, Any]] = []

        def append(arriving: Iterator[tuple[str, files.Piece]]) -> None:
            appended.append(output_file.append(self.location.path, state.contents, model, arriving))

        model.comm.to_root(pieces, append)
        state.contents, state.last_step = model.comm.on_root(lambda: appended[0][0]), model.steps
        model.comm.on_root(lambda: self._tell_readers(appended[0][1]))

    def _tell_readers(self, entries: Any) -> None:
        path = self.location.path
        with files.write_errors(xdmf.companion_of(path)):
            xdmf.append(path, entries)
        if not self._has_warned_of_reader and files.is_open_in_this_process(path):
            self._has_warned_of_reader = True
            self._model.warn(
                f"{self.location.given} is open in this process. Until every reader of it is closed, HDF5 shows new "
                "readers the old records only. Read it in a `with` block, or with xarray.load_dataset."
            )
