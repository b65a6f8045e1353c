"""The layout of an output file: one record a time, with dimension scales that xarray reads.

Output files and checkpoints are HDF5, and hold no pickles. Every later release opens them; `tests/fixtures/` has files
of each version. Both have these attributes:

- `format`, `format_version`: `fcpde output` or `fcpde checkpoint`; 2.
- `fcpde_version`, `domain`, `scheme`, `equations`, `boundaries`: text.
- `parameters`: JSON.
- `token`: a random id, by which a run knows its files wherever they are. Each save of a checkpoint has a new one.

A *digest* is a hash of an expression. Every term and every branch of a `Piecewise` counts in it. Expanding, factoring,
and multiplying an equation by a constant do not change it, unless they round a floating-point coefficient: numbers
count to 15 digits.

An output file, of version 2, is opened by `xarray.open_dataset`, with h5netcdf or netCDF4 installed. It holds:

- `time`, `step`: one entry a record.
- `x`, `y`, `z`, `kx`, `ky`, `kz`, `k_shell`, `height`, `height_2`, ..., `component`: dimension scales.
- Each quantity: `(time, z, y, x, component)`, or `(time, height, kx, component)`, without the dimensions that it lacks.
  This is the reverse of `sim.evaluate`, as ParaView needs. A complex one is two: `NAME.re` and `NAME.im`. A tensor
  has `component_pair` in place of `component`: xx, xy, ..., zz.
- Its attributes: `long_name`, `expression`, `digest`, and the position of a slice. In the dataset's name `%`, `/` and
  `:` are percent-encoded.
- `fcpde:history/parameters`: `(time, parameter)`: the parameter values at each record. In xarray, pass
  `group="fcpde:history"`.
- `fcpde:history/checksum`: at each record, a CRC of all records so far. It tells apart copies of a file that went on
  differently.
- Attribute `parameter_changes`: JSON: the records from which other values hold. After 16 changes it only points to the
  table.

The file is open only while a record is added, so it can be read during a run, and datasets of your own can be added to
it. New data is written first; the index is then patched under an undo journal, which is the tail of the file and so
survives a move. If a crash leaves one, `fcpde` reads through it, and `--resume` removes it. Other programs may fail on
the file until then.
"""

import contextlib
import itertools
import math
import re
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fcpde.clock import Clock
from fcpde.diagnostics.measurement import COMPONENT, COMPONENT_PAIR, Shape
from fcpde.errors import ProblemError
from fcpde.output import files, hdf5_lock, history, parallel_write, transaction, xdmf
from fcpde.output.blocks import array_of_quantity
from fcpde.output.files import Header
from fcpde.parallel.communicator import Communicator

RESERVED = ("time", "step", "x", "y", "z", "kx", "ky", "kz", "k_shell", COMPONENT, COMPONENT_PAIR)
# A chunk has up to 1 MiB, which is HDF5's cache for chunks. Small quantities put several records in one.
CHUNK_VALUES = 2**17
SMALLEST_CHUNK = 256
# Copying this much takes a few seconds.
MOST_BYTES_COPIED = 10**9


@dataclass(frozen=True)
class Contents:
    """A file's token, the number of its records, and their checksum."""

    token: str
    records: int
    checksum: int


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    shape: Shape
    digest: str

    @property
    def key(self) -> str:
        return _key_of(self.name)


def _key_of(name: str) -> str:
    """The name, with what HDF5 or XDMF would read as part of a path percent-encoded."""
    return re.sub(r"[%/:]|^[. ]| $", lambda match: f"%{ord(match[0]):02X}", name)


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name.encode()) > 250:
        raise ProblemError(f"An output's name is up to 250 bytes of printable text, not {str(name)[:60]!r}.")
    if name in RESERVED or re.fullmatch(r"height(_\d+)?", name):
        raise ProblemError(f"An output cannot be called {name!r}, which is the name of a dimension. Choose another.")


def check_replaceable(path: Path, found: files.Identity, may_overwrite: bool) -> None:
    """Raise unless a new output file may be made where `found` is."""
    _check_companion(path)
    if found.kind == "checkpoint":
        raise ProblemError(f"{path} exists already, and is a checkpoint. Give the output a name of its own.")
    for taken in path, xdmf.companion_of(path):
        if taken.exists() and not may_overwrite and (taken == path or not _is_orphan(taken)):
            raise ProblemError(
                f"{taken} exists already. Write to another file, pass overwrite=True (--overwrite) to replace "
                "it, or carry on from a checkpoint (--resume)."
            )


def _is_orphan(companion: Path) -> bool:
    """Whether this is fcpde's companion of a file that is no longer there."""
    with companion.open("rb") as file:
        is_own = b'<Grid Name="records"' in file.read(200)
    siblings = (path for path in companion.parent.iterdir() if xdmf.companion_of(path) == companion)
    return is_own and not any(map(files.is_hdf5, siblings))


def _check_companion(path: Path) -> None:
    companion = xdmf.companion_of(path)
    if files.is_hdf5(companion):
        raise ProblemError(f"{companion} holds data, and the XDMF companion of {path} needs that name. Rename one.")


def create(path: Path, variables: Collection[Variable], header: Header, token: str) -> None:
    with files.write_errors(path), transaction.creating(path) as file:
        files.write_header(file, "output", header, token)
        file.create_dataset("time", (0,), float, maxshape=(None,), chunks=(SMALLEST_CHUNK,)).make_scale("time")
        _series(file, "step", {}, np.int64)
        for variable in variables:
            dataset = _series(file, variable.key, variable.shape.dimensions, float)
            dataset.attrs.update(variable.shape.position, long_name=variable.name, expression=variable.description)
            dataset.attrs["digest"] = variable.digest
        history.create(file)


def chunk_rows(sizes: Sequence[int]) -> int:
    """How far a chunk of a quantity reaches along the first of its axes. It is whole along the others."""
    parts = math.ceil(sizes[0] / max(1, CHUNK_VALUES // math.prod(sizes[1:])))
    return math.ceil(sizes[0] / parts)


def _series(file: h5py.File, key: str, dimensions: dict[str, np.ndarray], dtype: type) -> h5py.Dataset:
    scales = [file["time"], *(_scale(file, *item) for item in reversed(dimensions.items()))]
    sizes = [len(scale) for scale in scales[1:]]
    chunk = [max(1, SMALLEST_CHUNK // math.prod(sizes)), *sizes]
    if sizes:
        chunk[1] = chunk_rows(sizes)
    dataset = file.create_dataset(key, (0, *sizes), dtype, maxshape=(None, *sizes), chunks=tuple(chunk))
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
        dimension.label = scale.name.lstrip("/")
    return dataset


def _scale(file: h5py.File, name: str, values: np.ndarray) -> h5py.Dataset:
    """Spectra at different heights get dimensions height, height_2, ..."""
    key = name
    count = 1
    while name == "height" and key in file and not np.array_equal(file[key], values):
        count += 1
        key = f"{name}_{count}"
    if key not in file:
        if values.dtype.kind == "U":
            values = values.astype(h5py.string_dtype())
        file.create_dataset(key, data=values).make_scale(key)
    return file[key]


def variables_in(file: h5py.File) -> dict[str, h5py.Dataset]:
    """The quantities that fcpde wrote, by key.

    A user may have added datasets, even with a quantity's attributes, or changed a `long_name`. But the user's datasets
    come after the history in the order of creation, and their keys do not follow from their attributes.
    """
    early = set(itertools.takewhile(lambda key: key != history.GROUP, file))
    return {
        key: item
        for key, item in file.items()
        if isinstance(item, h5py.Dataset) and "long_name" in item.attrs and "expression" in item.attrs
        if key in early or key == _key_of(str(item.attrs["long_name"]))
    }


def _resize(file: h5py.File, path: Path, variables: Collection[Variable], count: int) -> None:
    found = len(file["time"])
    for key in "time", "step", *(variable.key for variable in variables):
        dataset = file.get(key)
        if not isinstance(dataset, h5py.Dataset) or dataset.maxshape[:1] != (None,) or len(dataset) != found:
            raise ProblemError(
                f"Another program has removed or replaced the dataset {key} in {path}, so no record can be added. "
                "Restore the file, or write to another."
            )
        dataset.resize(count, axis=0)


def _leave_to_readers(path: Path) -> None:
    """While this process has a file open, HDF5 shows its old records even to new readers. A copy is another file."""
    if files.is_open_in_this_process(path) and path.stat().st_size <= MOST_BYTES_COPIED:
        transaction.detach(path)


def _contents_of(file: h5py.File) -> Contents:
    count = len(file["time"])
    return Contents(files.token_of(file), count, history.checksum(file, count))


def _check_contents(file: h5py.File, path: Path, expected: Contents) -> None:
    if files.kind_of(file) != "output" or _contents_of(file) != expected:
        raise ProblemError(
            f"{path} has been replaced or continued by another run, so this one adds nothing to it. Restore this "
            "run's file, move the other away, or call write again with overwrite=True."
        )


def check_unchanged(path: Path, expected: Contents) -> None:
    _check_companion(path)
    with hdf5_lock.without_writers(path), files.opened(path, "output") as file:
        _check_contents(file, path, expected)


def append(
    comm: Communicator,
    path: Path,
    contents: Contents,
    clock: Clock,
    parameters: dict[str, float],
    values: Sequence[tuple[Variable, np.ndarray]],
) -> tuple[Contents, xdmf.Entries | None]:
    """All ranks add a record to a file that holds `contents`. Return what it then holds, and the XDMF entries."""
    record = contents.records
    variables = [variable for variable, _ in values]

    @contextlib.contextmanager
    def begin() -> Iterator[transaction.Transaction]:
        if not path.exists():
            raise ProblemError(f"{path} was moved or deleted during the run. Put it back, or run again for a new file.")
        _leave_to_readers(path)
        with transaction.changing(path) as file:
            _check_contents(file, path, contents)
            _resize(file, path, variables, record + 1)
            file["time"][record] = clock.time
            file["step"][record] = clock.steps
            yield file

    def finish(file: transaction.Transaction, checksum: int) -> tuple[Contents, xdmf.Entries | None]:
        history.append(file, parameters, checksum)
        entries = xdmf.entries(file, path, [variable.key for variable in variables], range(record, record + 1))
        return Contents(contents.token, record + 1, checksum), entries

    arrays = [array_of_quantity(variable.key, (record,), value, variable.shape) for variable, value in values]
    checksum = zlib.crc32(f"{clock.time!r} {clock.steps}".encode(), contents.checksum)
    return parallel_write.write(comm, parallel_write.Change(path, path, begin, arrays, finish, checksum))


def _holds(dataset: h5py.Dataset | None, variable: Variable) -> bool:
    if dataset is None or dataset.shape[1:] != variable.shape.sizes[::-1]:
        return False
    if "digest" in dataset.attrs:
        return bool(dataset.attrs["digest"] == variable.digest)
    # Version 1 has only the text, which leaves out the dimensions and rounds the positions.
    labels = [axis.label for axis in dataset.dims][:0:-1]
    return (
        dataset.attrs["expression"] == variable.description
        and all(dataset.attrs.get(axis) == position for axis, position in variable.shape.position.items())
        and all(
            label.partition("_")[0] == name and (name != "height" or np.array_equal(dataset.file[label], values))
            for label, (name, values) in zip(labels, variable.shape.dimensions.items(), strict=True)
        )
    )


def check_continuable(path: Path, variables: Collection[Variable], known: Contents, may_drop: bool) -> None:
    """Raise unless the file holds these variables, and begins with the records that a checkpoint knew."""
    _check_companion(path)
    with hdf5_lock.without_writers(path), files.opened(path, "output") as file:
        stored = variables_in(file)
        found = len(file["time"])
        if found < known.records or history.checksum(file, known.records) != known.checksum:
            raise ProblemError(
                f"{path} is not the file that the checkpoint's run wrote: its records are fewer, or were replaced "
                "since. Restore that file, or write to another."
            )
        others = [variable.name for variable in variables if not _holds(stored.pop(variable.key, None), variable)]
        others += [dataset.attrs["long_name"] for dataset in stored.values()]
    if others:
        raise ProblemError(
            f"{path} holds other quantities than are now asked for: it differs in {', '.join(map(repr, others))}. "
            "Write these to another file."
        )
    if found > known.records and not may_drop:
        raise ProblemError(
            f"{path} has {found - known.records} records from after the checkpoint. Write to another file; or resume "
            "the run, with --resume or sim.checkpoint(resume=True), which replaces them."
        )


def truncate(path: Path, variables: Collection[Variable], count: int) -> None:
    """Keep the first `count` records, and bring a file of version 1 up to date."""
    with files.write_errors(path):
        if path.stat().st_nlink > 1:
            transaction.detach(path)
        _leave_to_readers(path)
        with transaction.changing(path) as file:
            if history.GROUP not in file:
                history.create(file)
                file.attrs["format_version"] = files.FORMAT_VERSIONS["output"]
                for variable in variables:
                    file[variable.key].attrs["digest"] = variable.digest
            _resize(file, path, variables, count)
            history.truncate(file, count)
