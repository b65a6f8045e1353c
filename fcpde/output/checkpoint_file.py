"""Write and read checkpoints: arrays and JSON in one HDF5 file.

It is written as `fcpde-HASH.draft`, synced and renamed, and then its folder is synced. So is a new output file. A file
that is replaced keeps its permissions.

- `record`: JSON as bytes, with a CRC: time, step, scheme, dealiasing, axes, component names, step control, the implicit
  parts of unsteady diffusivities, the digests of the equations and wall conditions, and for each writer the token,
  record count, checksum and relative path of its file; under `fcpde run`, also a summary of the problem and fields with
  which the simulation started.
- `modes`: `[mode, 2]`: the mode numbers along the first two of `axes`. The last is the walled axis, if there is one. Of
  two conjugate modes, one is stored.
- `coefficients`: `[component, mode, k]`: each horizontal Fourier coefficient, continued and transformed along the last
  axis as by `numpy.fft.fft`.
- `eigenfunctions`: Only with the Galerkin method: a row of wavenumbers, and then `[point, k]` of the discrete cosines.
  `coefficients` are then in these or in their sines, as `spaces` in the record says (0 or 1), and end with the slopes
  or the values on the two walls. The walled axis has its `positions` in the record.
- `eigenfunctions/i`, `bases/i`: Only with several walled axes, where there are no `modes`. `coefficients` is then real,
  with an index for each axis of the record. For walled axis i, `eigenfunctions/i` is as above, and `bases/i` is
  `[component, index, k]` of each function in those cosines or sines. Along a periodic axis the functions are the
  orthonormal cosines and then the sines; if `spaces` is 1, their derivatives over the wavenumber.
- `wall_multipliers`: `[solve, wall, mode]`: the lagged values of the paper's splitting, if that is in use.
- `averages/...`: the integral and the latest sample of each time average.

Checkpoints and output files of version 1 open and resume. An output file becomes version 2 when it is continued. They
differ in these ways:

- A checkpoint identifies its problem by samples of each equation, not by digests. Samples can miss a brief forcing, so
  there is a warning if the text of the equations differs.
- Quantities have no digest. To continue a file, their `expression` must read the same.
- A checkpoint holds paths as the script gave them. They are taken from the working folder.
- The undo journal is a file, `NAME.journal`. If a crash left one, keep it beside its file until the run is resumed.
"""

import contextlib
import json
import math
import os
import re
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fcpde.compiler.digest import problem_digests
from fcpde.compiler.fingerprint import fingerprint
from fcpde.core.fields import Fields
from fcpde.core.protocols import Discretisation
from fcpde.diagnostics.measurement import Shape
from fcpde.errors import ProblemError
from fcpde.output import disk, files, parallel_read, parallel_write, transaction
from fcpde.output.averages import Accumulation
from fcpde.output.blocks import array_of_quantity
from fcpde.output.files import Header
from fcpde.output.output_file import Contents, chunk_rows
from fcpde.output.stored_axes import axis_records, basis_from, have_same_points
from fcpde.output.writer import WriterState
from fcpde.parallel.communicator import Communicator
from fcpde.stepping.stepper import Stepper


@dataclass(frozen=True)
class StoredWriter:
    """A writer's state, and the absolute path at which its file is expected."""

    path: Path
    state: WriterState


@dataclass(frozen=True)
class Checkpoint:
    """`spectra` holds this rank's modes of each component that was found, already on the present grid."""

    token: str
    record: dict[str, Any]
    spectra: dict[int, np.ndarray]
    same_grid: bool
    same_discretisation: bool
    writers: list[StoredWriter]
    solver_memory: np.ndarray | None


def write(path: Path, header: Header, stepper: Stepper, record: dict[str, Any], writers: Sequence[StoredWriter]) -> str:
    """Return the new checkpoint's token. `record` is whatever else the simulation must remember."""
    fields = stepper.fields
    coefficients = stepper.discretisation.coefficients
    solver_memory = stepper.solver_memory
    token = fields.comm.on_root(lambda: uuid.uuid4().hex)
    averages = [
        array_of_quantity(f"averages/{w}_{a}_{part}", (), values, so_far.shape)
        for w, writer in enumerate(writers)
        for a, so_far in enumerate(writer.state.averages.values())
        for part, values in enumerate(so_far.values)
    ]
    record = record | {
        "axes": axis_records(fields.plan),
        "dealias": fields.layout.dealiasing,
        "two_thirds": fields.layout.two_thirds,
        "components": fields.plan.components[: fields.plan.evolved_count],
        **coefficients.record,
        "writers": [_writer_record(writer, path.parent) for writer in writers],
    }

    @contextlib.contextmanager
    def begin() -> Iterator[transaction.Transaction]:
        with transaction.creating(path) as file:
            files.write_header(file, "checkpoint", header, token)
            text = json.dumps(record).encode()
            file.create_dataset("record", data=np.frombuffer(text, np.uint8)).attrs["crc32"] = zlib.crc32(text)
            coefficients.create(file, solver_memory)
            for average in averages:
                sizes = average.sizes
                chunks = (chunk_rows(sizes), *sizes[1:]) if sizes else None
                file.create_dataset(average.key, sizes, float, chunks=chunks, fletcher32=bool(sizes))
            yield file

    arrays = [*coefficients.arrays(solver_memory), *averages]
    change = parallel_write.Change(path, disk.draft_of(path), begin, arrays, finish=lambda *_: token)
    return parallel_write.write(fields.comm, change)


def _writer_record(writer: StoredWriter, folder: Path) -> dict[str, Any]:
    state = writer.state
    averages = {
        name: {
            "first_time": so_far.first_time,
            "last_time": so_far.last_time,
            "dimensions": list(so_far.shape.dimensions),
            "distributed": so_far.shape.distributed,
            "digest": so_far.digest,
        }
        for name, so_far in state.averages.items()
    }
    return vars(state.contents) | {
        "path": os.path.relpath(writer.path, folder),
        "last_step": state.last_step,
        "replaces": state.replaces,
        "averages": averages,
    }


def read_record(file: h5py.File) -> dict[str, Any]:
    text = file["record"][:].tobytes()
    if zlib.crc32(text) != file["record"].attrs["crc32"]:
        raise ValueError("its record fails its checksum")
    record = dict(json.loads(text))
    if file.attrs["format_version"] == 1:
        missing = {"checksum": 0, "replaces": None}
        record["writers"] = [missing | writer | {"path": path} for path, writer in record["writers"].items()]
    return record


def dealiasing_of(record: Mapping[str, Any]) -> str:
    """A record that does not name it says only whether it was the 2/3 rule."""
    implied = "2/3" if record["two_thirds"] else "filter"
    return str(record.get("dealias") or implied)


def record_at(path: Path, comm: Communicator) -> dict[str, Any]:
    """The record alone, on every rank."""
    return parallel_read.read(comm, path, "checkpoint", read_record)


def read(
    path: Path, header: Header, discretisation: Discretisation, region: Mapping[str, slice], any_problem: bool
) -> Checkpoint:
    """Nothing is changed. `region` is this rank's part of the grid, by the names of the axes."""
    fields = discretisation.fields
    layout = fields.layout
    evolved = fields.plan.components[: fields.plan.evolved_count]

    def read_from(file: h5py.File) -> Checkpoint:
        record = read_record(file)
        _check_domain(path, record["axes"], axis_records(fields.plan))
        if not any_problem:
            _check_problem(path, file, record, header, fields.comm)
        _check_components(path, record["components"], evolved)
        lines = list(map(basis_from, record["axes"], layout.lines))
        wanted = {evolved.index(name): index for index, name in enumerate(record["components"]) if name in evolved}
        # A record that names no spaces is of collocation, which has one.
        spaces = record.get("spaces", [0] * len(record["components"]))
        spectra = {c: discretisation.coefficients.read(file, i, lines, spaces[i], c) for c, i in wanted.items()}
        # Fletcher's checksum cannot tell bytes that are all 0 from bytes that are all 1, which are a NaN.
        if not all(np.isfinite(spectrum).all() for spectrum in spectra.values()):
            raise ValueError("its fields are not finite")
        same_grid = have_same_points(record["axes"], fields.plan)
        same_discretisation = tuple(lines) == layout.lines and dealiasing_of(record) == layout.dealiasing
        writers = []
        solver_memory = None
        if same_grid and not any_problem:
            writers = _read_writers(path, file, record, region)
            if same_discretisation:
                solver_memory = discretisation.coefficients.read_solver_memory(file, lines)
        return Checkpoint(files.token_of(file), record, spectra, same_grid, same_discretisation, writers, solver_memory)

    return parallel_read.read(fields.comm, path, "checkpoint", read_from)


def _check_components(path: Path, stored: Sequence[str], evolved: Sequence[str]) -> None:
    """A field that one problem evolves as M(f) or weighted(f), and the other does not, must not be left out unsaid."""

    def declared(name: str) -> str:
        return re.sub(r"^(?:M|weighted)\((.*)\)(_[xyz])?$", r"\1\2", name)

    wanted = {declared(name): name for name in evolved if name not in stored}
    for name in stored:
        if name not in evolved and declared(name) in wanted:
            raise ProblemError(
                f"{path} holds {name}, where this problem evolves {wanted[declared(name)]}. Load it into a simulation "
                "of its own problem, and `set` the fields here from what `evaluate` gives there."
            )
    if not set(evolved) & set(stored):
        raise ProblemError(f"{path} holds {', '.join(stored)}, and this problem evolves none of them.")


def _read_writers(path: Path, file: h5py.File, record: dict[str, Any], held: Mapping[str, slice]) -> list[StoredWriter]:
    # Version 1 kept each path as the script gave it.
    folder = Path.cwd() if file.attrs["format_version"] == 1 else path.resolve().parent
    writers = []
    for w, stored in enumerate(record["writers"]):
        contents = Contents(stored["token"], stored["records"], stored["checksum"])
        state = WriterState(contents, stored["last_step"], replaces=stored["replaces"])
        writers.append(StoredWriter(Path(os.path.realpath(folder / stored["path"])), state))
        for a, (name, average) in enumerate(stored["averages"].items()):
            datasets = [file[f"averages/{w}_{a}_{part}"] for part in range(2)]
            dimensions = dict(zip(average["dimensions"], map(np.arange, datasets[0].shape[::-1]), strict=True))
            shape = Shape(dimensions, held=held) if average["distributed"] else Shape(dimensions)
            values = [np.asarray(dataset[shape.region[::-1]]).T for dataset in datasets]
            times = average["first_time"], average["last_time"]
            state.averages[name] = Accumulation(*times, values, shape, average.get("digest"))
    return writers


def _check_domain(path: Path, stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> None:
    def outline(axis: dict[str, Any]) -> str:
        kind = "walled" if axis["matching"] else "periodic"
        return f"{kind} {axis['name']} from {axis['origin']:.15g} of length {axis['length']:.15g}"

    def is_same(old: dict[str, Any], new: dict[str, Any]) -> bool:
        tolerance = max(1e-12 * new["length"], 4 * math.ulp(new["origin"]))
        is_same_kind = old["name"] == new["name"] and bool(old["matching"]) == bool(new["matching"])
        return is_same_kind and all(abs(old[key] - new[key]) <= tolerance for key in ("origin", "length"))

    if not all(map(is_same, stored, wanted)):
        old, new = (", ".join(outline(axis) for axis in axes if axis["name"]) for axes in (stored, wanted))
        raise ProblemError(f"{path} is of another problem: its box has {old}, not {new}.")


def is_of_problem(path: Path, header: Header, fields: Fields) -> bool:
    """Whether a checkpoint has these equations, wall conditions, declared parameters and grid. For one rank."""
    own_axes = axis_records(fields.plan)
    declared = {symbol.name: value for symbol, value in header.compilation.problem.parameters.items()}
    with files.opened(path, "checkpoint") as file:
        record = read_record(file)
        if _differences(record, header) or record["declared_parameters"] != declared:
            return False
        has_same_names = [axis["name"] for axis in record["axes"]] == [axis["name"] for axis in own_axes]
        return has_same_names and have_same_points(record["axes"], fields.plan)


def _differences(record: dict[str, Any], header: Header) -> list[str]:
    """The labels of the equations and wall conditions that are not as stored."""
    if "digests" not in record:
        old = record["fingerprint"]
        new = fingerprint(header.compilation)
        return [label for label in new | old if not _are_same_samples(old.get(label, []), new.get(label, []))]
    stored = record["digests"]
    wanted = problem_digests(header.compilation.problem, header.compilation)
    return [label for label in wanted | stored if stored.get(label) != wanted.get(label)]


def _check_problem(path: Path, file: h5py.File, record: dict[str, Any], header: Header, comm: Communicator) -> None:
    differing = _differences(record, header)
    if differing:
        raise ProblemError(
            f"{path} is of another problem: it differs in {differing[0]}. To start from its fields all the same, "
            "use sim.load(path, fields_only=True)."
        )
    problem = header.compilation.problem
    if "digests" not in record and any(file.attrs[key] != text for key, text in files.problem_text(problem).items()):
        comm.warn(
            f"The equations or wall conditions in {path} read differently from this problem's, and its older "
            "format cannot show that they are equal. Compare them with `fcpde info`."
        )


def _are_same_samples(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=1e-9, atol=0)
