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

from __future__ import annotations

import contextlib
import functools
import json
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcpde.compiler.digest import problem_digests
from fcpde.compiler.fingerprint import fingerprint
from fcpde.diagnostics.measurement import Shape
from fcpde.errors import ProblemError
from fcpde.fields.fields import Fields
from fcpde.fields.tensor_fields import TensorFields
from fcpde.output import disk, files, parallel_read, parallel_write
from fcpde.output.averages import Accumulation
from fcpde.output.blocks import Array
from fcpde.output.files import Header
from fcpde.output.hdf5 import h5py, transaction
from fcpde.output.line_coefficients import LineCoefficients, read_line_spectra, read_solver_memory
from fcpde.output.output_file import Contents, chunk_rows
from fcpde.output.stored_axes import (
    axis_records,
    have_same_points,
    line_from,
)
from fcpde.output.tensor_coefficients import TensorCoefficients, read_tensor_spectra
from fcpde.output.writer import WriterState
from fcpde.parallel.communicator import Communicator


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


def write(
    path: Path,
    header: Header,
    token: str,
    fields: Fields,
    solver_memory: np.ndarray | None,
    record: dict[str, Any],
    writers: Sequence[StoredWriter],
) -> None:
    """`record` is whatever else the simulation must remember."""
    comm, count = fields.comm, fields.plan.evolved_count
    coefficients = (
        TensorCoefficients(fields) if isinstance(fields, TensorFields) else LineCoefficients(fields, solver_memory)
    )
    averages = [
        Array.of_quantity(f"averages/{w}_{a}_{part}", (), values, so_far.shape)
        for w, writer in enumerate(writers)
        for a, so_far in enumerate(writer.state.averages.values())
        for part, values in enumerate(so_far.values)
    ]
    record = record | {
        "axes": axis_records(fields.plan),
        "dealias": fields.layout.dealiasing,
        "two_thirds": fields.layout.two_thirds,
        "components": fields.plan.components[:count],
        **coefficients.record,
        "writers": [_writer_record(writer, path.parent) for writer in writers],
    }

    @contextlib.contextmanager
    def begin() -> Iterator[transaction.Transaction]:
        with transaction.creating(path) as file:
            files.write_header(file, "checkpoint", header, token)
            text = json.dumps(record).encode()
            file.create_dataset("record", data=np.frombuffer(text, np.uint8)).attrs["crc32"] = zlib.crc32(text)
            coefficients.create(file)
            for average in averages:
                sizes = average.sizes
                chunks = (chunk_rows(sizes), *sizes[1:]) if sizes else None
                file.create_dataset(average.key, sizes, float, chunks=chunks, fletcher32=bool(sizes))
            yield file

    arrays = [*coefficients.arrays(), *averages]
    parallel_write.write(comm, parallel_write.Change(path, disk.draft_of(path), begin, arrays, lambda *_: None))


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
    return str(record.get("dealias") or ("2/3" if record["two_thirds"] else "filter"))


def record_at(path: Path, comm: Communicator) -> dict[str, Any]:
    """The record alone, on every rank."""
    return parallel_read.read(comm, path, "checkpoint", read_record)


def read(path: Path, header: Header, fields: Fields, region: Mapping[str, slice], any_problem: bool) -> Checkpoint:
    """Nothing is changed. `region` is this rank's part of the grid, by the names of the axes."""
    return parallel_read.read(
        fields.comm, path, "checkpoint", functools.partial(_read, path, header, fields, region, any_problem)
    )


def _read(
    path: Path, header: Header, fields: Fields, region: Mapping[str, slice], any_problem: bool, file: h5py.File
) -> Checkpoint:
    record, layout = read_record(file), fields.layout
    evolved = fields.plan.components[: fields.plan.evolved_count]
    _check_domain(path, record["axes"], axis_records(fields.plan))
    if not any_problem:
        _check_problem(path, file, record, header, fields.comm)
    _check_same_form(path, record["components"], evolved)
    if not set(evolved) & set(record["components"]):
        raise ProblemError(f"{path} holds {', '.join(record['components'])}, and this problem evolves none of them.")
    lines = list(map(line_from, record["axes"], layout.lines))
    wanted = {evolved.index(name): index for index, name in enumerate(record["components"]) if name in evolved}
    if isinstance(fields, TensorFields):
        spectra = read_tensor_spectra(file, record, lines, wanted, fields)
    else:
        spectra = read_line_spectra(file, record, lines, wanted, fields)
    # Fletcher's checksum cannot tell bytes that are all 0 from bytes that are all 1, which are a NaN.
    if not all(np.isfinite(spectrum).all() for spectrum in spectra.values()):
        raise ValueError("its fields are not finite")
    same_grid = all(map(have_same_points, lines, layout.lines))
    same_discretisation = tuple(lines) == layout.lines and dealiasing_of(record) == layout.dealiasing
    if any_problem or not same_grid:
        return Checkpoint(files.token_of(file), record, spectra, same_grid, same_discretisation, [], None)
    solver_memory = read_solver_memory(file, lines, fields) if same_discretisation else None
    # Version 1 kept each path as the script gave it.
    folder = Path.cwd() if file.attrs["format_version"] == 1 else path.resolve().parent
    writers = _read_writers(file, record, region, folder)
    return Checkpoint(files.token_of(file), record, spectra, same_grid, same_discretisation, writers, solver_memory)


def _check_same_form(path: Path, stored: Sequence[str], evolved: Sequence[str]) -> None:
    """A field that one problem evolves as M(f) or weighted(f), and the other does not, must not be left out unsaid."""

    def declared(name: str) -> str:
        return re.sub(r"^(?:M|weighted)\((.*)\)(_[xyz])?$", r"\1\2", name)

    wanted = {declared(name): name for name in evolved if name not in stored}
    for name in (name for name in stored if name not in evolved and declared(name) in wanted):
        raise ProblemError(
            f"{path} holds {name}, where this problem evolves {wanted[declared(name)]}. Load it into a simulation of "
            "its own problem, and `set` the fields here from what `evaluate` gives there."
        )


def _read_writers(
    file: h5py.File, record: dict[str, Any], region: Mapping[str, slice], folder: Path
) -> list[StoredWriter]:
    writers = []
    for w, stored in enumerate(record["writers"]):
        contents = Contents(stored["token"], stored["records"], stored["checksum"])
        state = WriterState(contents, stored["last_step"], replaces=stored["replaces"])
        writers.append(StoredWriter(Path(os.path.realpath(folder / stored["path"])), state))
        for a, (name, average) in enumerate(stored["averages"].items()):
            datasets = [file[f"averages/{w}_{a}_{part}"] for part in range(2)]
            dimensions = dict(zip(average["dimensions"], map(np.arange, datasets[0].shape[::-1]), strict=True))
            shape = Shape(dimensions, shares=region if average["distributed"] else {})
            values = [np.asarray(dataset[shape.region[::-1]]).T for dataset in datasets]
            times = average["first_time"], average["last_time"]
            state.averages[name] = Accumulation(*times, values, shape, average.get("digest"))
    return writers


def _check_domain(path: Path, stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> None:
    def outline(axes: list[dict[str, Any]]) -> str:
        return ", ".join(
            f"{'walled' if axis['matching'] else 'periodic'} {axis['name']} from {axis['origin']:.15g} of length "
            f"{axis['length']:.15g}"
            for axis in axes
            if axis["name"]
        )

    def is_same(old: dict[str, Any], new: dict[str, Any]) -> bool:
        tolerance = max(1e-12 * new["length"], 4 * math.ulp(new["origin"]))
        is_same_kind = old["name"] == new["name"] and bool(old["matching"]) == bool(new["matching"])
        return is_same_kind and all(abs(old[key] - new[key]) <= tolerance for key in ("origin", "length"))

    if not all(map(is_same, stored, wanted)):
        raise ProblemError(f"{path} is of another problem: its box has {outline(stored)}, not {outline(wanted)}.")


def is_of_problem(path: Path, header: Header, fields: Fields) -> bool:
    """Whether a checkpoint has these equations, wall conditions, declared parameters and grid. For one rank."""
    own_lines = fields.layout.lines
    declared = {symbol.name: value for symbol, value in header.compilation.problem.parameters.items()}
    with files.opened(path, "checkpoint") as file:
        record = read_record(file)
        if _differences(record, header) or record["declared_parameters"] != declared:
            return False
        if [axis["name"] for axis in record["axes"]] != [axis["name"] for axis in axis_records(fields.plan)]:
            return False
        return all(map(have_same_points, map(line_from, record["axes"], own_lines), own_lines))


def _differences(record: dict[str, Any], header: Header) -> list[str]:
    """The labels of the equations and wall conditions that are not as stored."""
    if "digests" not in record:
        return _differing_samples(record["fingerprint"], fingerprint(header.compilation))
    stored = record["digests"]
    wanted = problem_digests(header.compilation.problem, header.compilation)
    return [label for label in wanted | stored if stored.get(label) != wanted.get(label)]


def _check_problem(path: Path, file: h5py.File, record: dict[str, Any], header: Header, comm: Communicator) -> None:
    if differing := _differences(record, header):
        raise ProblemError(
            f"{path} is of another problem: it differs in {differing[0]}. To start from its fields all the same, "
            "use sim.load(path, fields_only=True)."
        )
    if "digests" not in record and any(
        file.attrs[key] != text for key, text in files.problem_text(header.compilation.problem).items()
    ):
        comm.warn(
            f"The equations or wall conditions in {path} read differently from this problem's, and its older "
            "format cannot show that they are equal. Compare them with `fcpde info`."
        )


def _differing_samples(stored: dict[str, list[float]], wanted: dict[str, list[float]]) -> list[str]:
    pairs = {label: (stored.get(label, []), wanted.get(label, [])) for label in wanted | stored}
    return [
        label
        for label, (old, new) in pairs.items()
        if len(old) != len(new) or not np.allclose(old, new, rtol=1e-9, atol=0)
    ]
