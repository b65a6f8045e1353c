"""The layout of an output file: one record a time, with dimension scales that xarray reads."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fcpde.errors import ProblemError
from fcpde.model.model import Model
from fcpde.model.quantities import COMPONENT, Shape
from fcpde.output import files, transaction, xdmf

RESERVED = ("time", "step", "x", "y", "z", "kx", "ky", "kz", COMPONENT)
CHUNK_VALUES = 2**17
SMALLEST_CHUNK = 256


@dataclass(frozen=True)
class Variable:
    name: str
    description: str
    shape: Shape

    @property
    def key(self) -> str:
        """The name, with what HDF5 or XDMF would read as part of a path percent-encoded."""
        return re.sub(r"[%/:]|^[. ]| $", lambda match: f"%{ord(match[0]):02X}", self.name)


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name.encode()) > 250:
        raise ProblemError(f"An output's name is up to 250 bytes of printable text, not {str(name)[:60]!r}.")
    if name in RESERVED or re.fullmatch(r"height(_\d+)?", name):
        raise ProblemError(f"An output cannot be called {name!r}, which is the name of a dimension. Choose another.")


def create(path: Path, variables: list[Variable], model: Model, token: str) -> None:
    with files.write_errors(path):
        with transaction.creating(path) as file:
            files.write_header(file, "output", model)
            file.attrs["token"] = token
            file.create_dataset("time", (0,), float, maxshape=(None,), chunks=(SMALLEST_CHUNK,)).make_scale("time")
            _series(file, "step", {}, np.int64)
            for variable in variables:
                dataset = _series(file, variable.key, variable.shape.dimensions, float)
                dataset.attrs.update(variable.shape.position, long_name=variable.name, expression=variable.description)
            empty = xdmf.entries(file, path, range(0))
        xdmf.rewrite(path, empty)


def _series(file: h5py.File, key: str, dimensions: dict[str, np.ndarray], dtype: type) -> h5py.Dataset:
    scales = [file["time"], *(_scale(file, *item) for item in reversed(dimensions.items()))]
    sizes = [len(scale) for scale in scales[1:]]
    chunk = [max(1, SMALLEST_CHUNK // math.prod(sizes)), *sizes]
    if sizes:
        parts = math.ceil(sizes[0] / max(1, CHUNK_VALUES // math.prod(sizes[1:])))
        chunk[1] = math.ceil(sizes[0] / parts)
    dataset = file.create_dataset(key, (0, *sizes), dtype, maxshape=(None, *sizes), chunks=tuple(chunk))
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
        dimension.label = scale.name.lstrip("/")
    return dataset


def _scale(file: h5py.File, name: str, values: np.ndarray) -> h5py.Dataset:
    """Spectra at different heights get dimensions height, height_2, ..."""
    key, count = name, 1
    while name == "height" and key in file and not np.array_equal(file[key], values):
        count += 1
        key = f"{name}_{count}"
    if key not in file:
        text = values.dtype.kind == "U"
        file.create_dataset(key, data=values.astype(h5py.string_dtype()) if text else values).make_scale(key)
    return file[key]


def _resize(file: h5py.File, count: int) -> None:
    for dataset in file.values():
        if dataset.maxshape[0] is None:
            dataset.resize(count, axis=0)


def append(path: Path, model: Model, pieces: Iterator[tuple[str, files.Piece]]) -> None:
    with files.write_errors(path):
        with transaction.changing(path) as file:
            record = len(file["time"])
            _resize(file, record + 1)
            file["time"][record], file["step"][record] = model.time, model.steps
            for key, (region, values) in pieces:
                file[key][record, *region] = values
            _note_parameters(file, model, record)
            entry = xdmf.entries(file, path, range(record, record + 1))
        xdmf.append(path, entry)


def _changes(file: h5py.File) -> list[dict]:
    return list(json.loads(file.attrs.get("parameter_changes", "[]")))


def _note_parameters(file: h5py.File, model: Model, record: int) -> None:
    changes, now = _changes(file), files.parameter_values(model)
    if now != (changes[-1]["parameters"] if changes else json.loads(file.attrs["parameters"])):
        file.attrs["parameter_changes"] = json.dumps(
            [*changes, {"record": record, "parameters": now}], ensure_ascii=False
        )


def carry_on(path: Path, variables: list[Variable], token: str, count: int, may_drop: bool) -> None:
    """Check that the file is the one that a checkpoint knew, and drop the records that came after it."""
    with files.opened(path, "output") as file:
        stored = {key: dataset.shape[1:] for key, dataset in file.items() if "long_name" in dataset.attrs}
        found, own = len(file["time"]), file.attrs["token"] == token
    if not own or found < count:
        raise ProblemError(
            f"{path} is not the file that the checkpoint's run wrote. Restore that, or write to another."
        )
    if stored != {variable.key: variable.shape.sizes[::-1] for variable in variables}:
        raise ProblemError(f"{path} holds other quantities than are now asked for. Write these to another file.")
    if found > count and not may_drop:
        raise ProblemError(
            f"{path} has {found - count} records from after the checkpoint. Write to another file; or resume the run, "
            "with --resume or sim.checkpoint(resume=True), which replaces them."
        )
    with files.write_errors(path):
        with transaction.changing(path) as file:
            _resize(file, count)
            if changes := _changes(file):
                file.attrs["parameter_changes"] = json.dumps([each for each in changes if each["record"] < count])
            text = xdmf.entries(file, path, range(count))
        xdmf.rewrite(path, text)
