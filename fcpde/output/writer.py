"""A writer: quantities, their running averages, and the file that their records go to."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fcpde.clock import Clock
from fcpde.diagnostics.evaluator import Evaluator
from fcpde.diagnostics.measurement import Measurement
from fcpde.diagnostics.quantities import Quantity
from fcpde.errors import ProblemError
from fcpde.language.expressions import ExpressionLike
from fcpde.output import files, output_file
from fcpde.output.averages import Accumulation, TimeAverage, bind_samples
from fcpde.output.files import Header
from fcpde.output.index import Index
from fcpde.output.location import Location
from fcpde.output.output_file import Contents, Variable
from fcpde.output.xdmf import Entries


@dataclass
class WriterState:
    """What a checkpoint keeps of a writer. `replaces` is the token of a file that it was about to overwrite."""

    contents: Contents = field(default_factory=lambda: Contents(uuid.uuid4().hex, records=0, checksum=0))
    last_step: int = -1
    averages: dict[str, Accumulation] = field(default_factory=dict)
    replaces: str | None = None


def _real_parts(name: str, measurement: Measurement) -> dict[str, Measurement]:
    """Neither netCDF nor ParaView has complex numbers."""
    if measurement.imaginary is None:
        return {name: measurement}
    return {f"{name}.re": measurement, f"{name}.im": measurement.imaginary}


class Writer:
    def __init__(
        self,
        location: Location,
        quantities: Mapping[str, Quantity | ExpressionLike],
        evaluator: Evaluator,
        header: Header,
        clock: Clock,
        overwrite: bool,
    ) -> None:
        if not isinstance(quantities, Mapping) or not quantities:
            raise ProblemError('Give the writer a dictionary of names and quantities, such as {"u": u}.')
        self.location = location
        self.overwrite = overwrite
        self._comm = evaluator.grid.comm
        self._header = header
        self._clock = clock
        self.averages: dict[str, TimeAverage] = {}
        self._measurements: dict[str, Measurement] = {}
        self.variables: dict[str, Variable] = {}
        for name, quantity in quantities.items():
            output_file.check_name(name)
            for label, part in _real_parts(name, bind_samples(quantity, evaluator).with_paired_indices()).items():
                if label != name and label in quantities:
                    raise ProblemError(f"The complex quantity {name!r} needs the name {label!r}. Rename the other.")
                self._measurements[label] = part
                self.variables[label] = Variable(label, part.describe(), part.shape, part.digest())
                if isinstance(quantity, TimeAverage):
                    self.averages[label] = quantity
        self.state = WriterState()
        self.is_open = False
        self._has_warned_of_reader = False
        self._index = Index(location, self.variables.values())

    def create_file(self) -> None:
        token = self.state.contents.token
        self._comm.on_root(lambda: output_file.create(self.location.path, self.variables.values(), self._header, token))
        self._begin(may_replace_index=self.overwrite)

    def continue_file(self) -> None:
        """Cut the file back to the records that the state knows of."""
        count = self.state.contents.records
        self._comm.on_root(lambda: output_file.truncate(self.location.path, self.variables.values(), count))
        self._begin(may_replace_index=False)

    def _begin(self, may_replace_index: bool) -> None:
        # The file is this writer's from here on, even if there is no room for its index.
        self.is_open = True
        self.overwrite = False
        self._comm.on_root(lambda: self._index.rewrite(may_replace_index))

    def mend_index(self) -> None:
        """Bring the XDMF index up to date, if the last change to it failed."""
        self._comm.on_root(self._index.mend)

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
        average = self.averages[name]
        time = self._clock.time
        so_far = self.state.averages.get(name)
        if so_far is None and self._clock.has_reached(average.since):
            sample = self._measurements[name].measure()
            variable = self.variables[name]
            values = [np.zeros_like(sample), sample]
            self.state.averages[name] = Accumulation(time, time, values, variable.shape, variable.digest)
        elif so_far is not None and time > so_far.last_time:
            so_far.add(time, self._measurements[name].measure())

    def _value(self, name: str) -> np.ndarray:
        if name not in self.averages:
            return self._measurements[name].measure()
        self.sample(name)
        if name in self.state.averages:
            return self.state.averages[name].average()
        return np.full([part.stop - part.start for part in self.variables[name].shape.region], np.nan)

    def write(self) -> None:
        if self.state.last_step == self._clock.steps:
            return
        values = [(variable, self._value(name)) for name, variable in self.variables.items()]
        self.state.contents, entries = output_file.append(
            self._comm, self.location.path, self.state.contents, self._clock, self._header.parameters.by_name, values
        )
        self.state.last_step = self._clock.steps
        self._comm.on_root(lambda: self._tell_readers(entries))

    def _tell_readers(self, entries: Entries | None) -> None:
        path = self.location.path
        self._index.append(entries)
        if not self._has_warned_of_reader and files.is_open_in_this_process(path):
            self._has_warned_of_reader = True
            self._comm.warn(
                f"{self.location.given} is open in this process, and is too large to leave that reader a copy. Until "
                "it is closed, HDF5 shows new readers the old records only. Read it in a `with` block."
            )
