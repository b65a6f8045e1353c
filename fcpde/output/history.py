"""What an output file notes with each record: the parameter values, and a checksum of the records so far."""

import json
from typing import Any

import h5py
import numpy as np

# No quantity can have this name, since colons in those are percent-encoded.
GROUP = "fcpde:history"
# HDF5 never reuses the space of a replaced text attribute, so only a short list of changes is kept in one.
MOST_CHANGES_LISTED = 16
_TOO_MANY = f"more than {MOST_CHANGES_LISTED}: see {GROUP}/parameters"
_CHUNK = 256


def _first_values(file: h5py.File) -> dict[str, float]:
    return dict(json.loads(file.attrs["parameters"]))


def create(file: h5py.File) -> None:
    """Add the group to a new file, or to one of version 1, whose records get the checksum 0."""
    first = _first_values(file)
    count = len(file["time"])
    changes = parameter_changes(file)
    group = file.create_group(GROUP)
    checksums = group.create_dataset("checksum", (count,), np.uint32, maxshape=(None,), chunks=(_CHUNK,))
    checksums.dims[0].attach_scale(file["time"])
    if first:
        values = np.tile(np.array(list(first.values()), float), (count, 1))
        for change in changes:
            values[change["record"] :] = [change["parameters"].get(name, np.nan) for name in first]
        names = group.create_dataset("parameter", data=list(first), dtype=h5py.string_dtype())
        names.make_scale("parameter")
        table = group.create_dataset(
            "parameters", data=values, maxshape=(None, len(first)), chunks=(_CHUNK, len(first))
        )
        table.dims[0].attach_scale(file["time"])
        table.dims[1].attach_scale(names)


def checksum(file: h5py.File, count: int) -> int:
    """The checksum of the first `count` records."""
    return int(file[GROUP]["checksum"][count - 1]) if count and GROUP in file else 0


def append(file: h5py.File, parameters: dict[str, float], new_checksum: int) -> None:
    group = file[GROUP]
    first = _first_values(file)
    record = len(group["checksum"])
    _resize(group, record + 1)
    group["checksum"][record] = new_checksum
    if first:
        table = group["parameters"]
        row = [parameters.get(name, np.nan) for name in first]
        table[record] = row
        previous = table[record - 1] if record else list(first.values())
        is_changed = not np.array_equal(row, previous, equal_nan=True)
        if is_changed and file.attrs.get("parameter_changes") != _TOO_MANY:
            _list_changes(file)


def truncate(file: h5py.File, count: int) -> None:
    _resize(file[GROUP], count)
    if "parameter_changes" in file.attrs:
        _list_changes(file)


def _resize(group: h5py.Group, count: int) -> None:
    for name in "checksum", "parameters":
        if name in group:
            group[name].resize(count, axis=0)


def _list_changes(file: h5py.File) -> None:
    changes = parameter_changes(file)
    is_short = len(changes) <= MOST_CHANGES_LISTED
    file.attrs["parameter_changes"] = json.dumps(changes, ensure_ascii=False) if is_short else _TOO_MANY


def parameter_changes(file: h5py.File) -> list[dict[str, Any]]:
    """Each record from which other parameter values hold, with those values."""
    first = _first_values(file)
    if GROUP not in file or not first:
        return list(json.loads(file.attrs.get("parameter_changes", "[]")))
    values = np.vstack([list(first.values()), file[GROUP]["parameters"][:]])
    is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    return [
        {"record": int(record), "parameters": dict(zip(first, values[record + 1].tolist(), strict=True))}
        for record in np.flatnonzero(~is_same.all(axis=1))
    ]
