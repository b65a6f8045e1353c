"""Say what an output file, a checkpoint or a branch holds."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py

from fcpde.language.expressions import shorten
from fcpde.output import checkpoint_file, files, history, output_file


def describe(path: Path) -> str:
    with files.opened(path, "output", "checkpoint", "branch") as file:
        contents = {"output": _output, "checkpoint": _checkpoint, "branch": _branch}[files.kind_of(file)]
        return "\n".join([*_header(path, file.attrs), *contents(file)])


def _header(path: Path, header: h5py.AttributeManager) -> Iterator[str]:
    yield f"{path}: {header['format']}, version {header['format_version']}, by fcpde {header['fcpde_version']}"
    yield f"{header['domain']}, scheme {header['scheme']}"
    for line in header["equations"].splitlines() + header["boundaries"].splitlines():
        yield f"  {shorten(line, 110)}"
    parameters = json.loads(header["parameters"])
    if parameters:
        yield "  with " + ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def _branch(file: h5py.File) -> Iterator[str]:
    record = json.loads(file.attrs["record"])
    values = file["parameter"][:]
    yield f"{len(values)} points, from {record['parameter']} = {values[0]:g} to {values[-1]:g}"
    yield from (f"  a {kind} at {value:.8g}" for kind, value in zip(record["kinds"], values, strict=True) if kind)


def _output(file: h5py.File) -> Iterator[str]:
    times = file["time"][:]
    span = f", from t = {times[0]:g} to {times[-1]:g}" if len(times) else ""
    yield f"{len(times)} records{span}"
    changes = history.parameter_changes(file)
    if len(changes) > history.MOST_CHANGES_LISTED:
        yield f"  the parameters change {len(changes)} times"
        changes = changes[-1:]
    for change in changes:
        yield f"  from t = {times[change['record']]:g} the parameters are {change['parameters']}"
    for dataset in output_file.variables_in(file).values():
        sizes = ", ".join(f"{axis.label}: {size}" for axis, size in zip(dataset.dims, dataset.shape, strict=True))
        yield f"  {dataset.attrs['long_name']} ({sizes}): {shorten(dataset.attrs['expression'], 60)}"


def _checkpoint(file: h5py.File) -> Iterator[str]:
    record = checkpoint_file.read_record(file)
    yield f"{', '.join(record['components'])} at t = {record['time']:g}, step {record['steps']}"
    for writer in record["writers"]:
        yield f"  {writer['path']} had {writer['records']} records"
