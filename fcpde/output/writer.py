"""A writer: quantities, their running averages, and the file that their records go to."""

import functools
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fcpde.errors import ProblemError
from fcpde.model.model import Model
from fcpde.model.quantities import as_quantity
from fcpde.output import files, output_file, xdmf
from fcpde.output.averages import Accumulation, TimeAverage
from fcpde.output.output_file import Variable


@dataclass
class WriterState:
    """What a checkpoint keeps of a writer. The token ties it to one file."""

    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    records: int = 0
    last_step: int = -1
    averages: dict[str, Accumulation] = field(default_factory=dict)


class Writer:
    def __init__(self, path: Path, quantities: Any, model: Model, overwrite: bool) -> None:
        if not isinstance(quantities, Mapping) or not quantities:
            raise ProblemError('Give the writer a dictionary of names and quantities, such as {"u": u}.')
        self.path, self._model, self.overwrite = path, model, overwrite
        self._quantities = {name: as_quantity(value) for name, value in quantities.items()}
        self.averages = {name: each for name, each in self._quantities.items() if isinstance(each, TimeAverage)}
        self.variables: dict[str, Variable] = {}
        for name, quantity in self._quantities.items():
            output_file.check_name(name)
            shape = (quantity._inner if isinstance(quantity, TimeAverage) else quantity)._shape(model)
            self.variables[name] = Variable(name, quantity._describe(), shape)
        self.state, self.is_open = WriterState(), False

    def check_unused(self) -> None:
        for path in self.path, xdmf.companion_of(self.path):
            if path.exists() and not self.overwrite:
                raise ProblemError(
                    f"{path} exists already. Write to another file, pass overwrite=True (--overwrite) to replace "
                    "it, or carry on from a checkpoint (--resume)."
                )

    def open(self, may_drop: bool) -> None:
        variables, state = list(self.variables.values()), self.state
        if state.records:
            action = functools.partial(output_file.carry_on, self.path, variables, state.token, state.records, may_drop)
        else:
            action = functools.partial(output_file.create, self.path, variables, self._model, state.token)
        self._model.world.on_root(action)
        self.is_open = True

    def start_averages(self) -> None:
        for name in self.averages:
            if name not in self.state.averages:
                self.sample(name)

    def sample(self, name: str) -> None:
        average, time = self.averages[name], self._model.time
        so_far = self.state.averages.get(name)
        if so_far is None and time >= average._since - 1e-12 * abs(time):
            sample = average._measure(self._model)
            self.state.averages[name] = Accumulation(time, time, [np.zeros_like(sample), sample])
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
        model = self._model
        if self.state.last_step != model.steps:
            values = [(variable, self._value(name)) for name, variable in self.variables.items()]
            pieces = ((each.key, piece) for each, value in values for piece in files.pieces(value, each.shape, model))
            model.world.to_root(pieces, functools.partial(output_file.append, self.path, model))
            self.state.records, self.state.last_step = self.state.records + 1, model.steps
