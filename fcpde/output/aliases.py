"""A small HDF5 file that gives plain names to an output file's datasets, for readers that cannot take their own."""

import hashlib
import io
import os
import re
from pathlib import Path

import h5py
import numpy as np

from fcpde.errors import ProblemError
from fcpde.output import disk

# ParaView's readers split a reference at colons and bars, and trim blanks and bytes outside ASCII from it.
_NOT_PLAIN = re.compile(r"[^A-Za-z0-9_.+-]")


def plain(name: str) -> str:
    """A name of plain characters, which differs for different names."""
    if not _NOT_PLAIN.search(name) and len(name) <= 200:
        return name
    return f"{_NOT_PLAIN.sub('_', name)[:60]}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"


def file_of(output: Path) -> Path:
    return output.with_name(f"{plain(output.name)}.aliases")


def _add_alias(file: h5py.File, output: Path, key: str, shape: tuple[int, ...]) -> None:
    """A virtual dataset that grows with its source. ParaView's older reader would not follow an external link."""
    space = h5py.h5s.create_simple(shape, (h5py.h5s.UNLIMITED, *shape[1:]))
    ones = (1,) * len(shape)
    space.select_hyperslab((0,) * len(shape), (h5py.h5s.UNLIMITED, *ones[1:]), ones, (1, *shape[1:]))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    # HDF5 gives the fill value, and no error, if the source is missing.
    properties.set_fill_value(np.array(np.nan))
    source = (name.replace(b"%", b"%%") for name in (os.fsencode(output.name), f"/{key}".encode()))
    properties.set_virtual(space, *source, space)
    h5py.h5d.create(file.id, plain(key).encode(), h5py.h5t.IEEE_F64LE, space, dcpl=properties)


def _holds_only_aliases(path: Path) -> bool:
    if path.is_file() and not path.stat().st_size:
        return True
    try:
        with path.open("rb") as content, h5py.File(content, "r") as file:
            are_virtual = [isinstance(item, h5py.Dataset) and item.is_virtual for item in file.values()]
    except OSError:
        return False
    return bool(are_virtual) and all(are_virtual)


def write(output: Path, shapes: dict[str, tuple[int, ...]]) -> None:
    """`shapes` has the key and the present shape of each dataset that needs an alias."""
    path = file_of(output)
    if path.exists() and not _holds_only_aliases(path):
        raise ProblemError(f"{path} holds data, and ParaView's aliases for {output} need that name. Rename one.")
    # Built in memory, since HDF5 refuses to replace a file that a reader has open.
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        for key, shape in shapes.items():
            _add_alias(file, output, key, shape)
    disk.replace_bytes(path, content.getvalue())
