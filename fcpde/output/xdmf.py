"""The XDMF companion of an output file, which lets ParaView open its snapshots, slices and profiles.

It is a small XML index beside the output file, and any of ParaView's three XDMF readers opens it. In ParaView:

- Each record: a time step.
- Each scalar, vector or tensor along x, y or z: point data under its own name, on a rectilinear grid.
- Slices and profiles at different places: one block of a multiblock data set for each place.
- Spectra and single numbers: absent; read them with xarray.

The index refers to the output file by name, so copy or move them together, and keep the names. An index
that is missing, emptied or cut short is written anew by the run. Another program's file of that name is left alone.

XDMF cannot refer to every name: the readers split a reference at `:` and `|`, and the older one crashes on some letters
outside ASCII. If the name of the file or of a quantity has anything but ASCII letters, digits and `_.+-`, fcpde writes
a third file, which ends in `.aliases`. It holds no data, only HDF5 virtual datasets that point into the output under
plain names, and belongs beside the other two. ParaView still shows your own names, such as θ.
"""

import io
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import h5py

from fcpde.diagnostics.measurement import COMPONENT, COMPONENT_PAIR
from fcpde.output import aliases, disk

_HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0"><Domain><Grid Name="records" GridType="Collection" CollectionType="Temporal">
"""
_FOOT = b"</Grid></Domain></Xdmf>\n"
# These hold the head and the first reference to the data, even with the longest names.
_FIRST_BYTES = 4096
_NUMBERS = {"NumberType": "Float", "Precision": "8"}
_KINDS = {COMPONENT: "Vector", COMPONENT_PAIR: "Tensor"}

# The axes that a mesh does not span, each with the position of the slice.
Mesh = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Entries:
    """The XML of some records, and the shapes of the datasets that it reaches through aliases, by key.

    `follows` is a part of the XML that must come just before them.
    """

    text: bytes
    aliased: dict[str, tuple[int, ...]]
    follows: bytes


def companion_of(path: Path) -> Path:
    if path.suffix == ".xdmf":
        return path.with_suffix(".xdmf.xdmf")
    return path.with_suffix(".xdmf")


def _words(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


def _meshes(file: h5py.File, keys: Iterable[str]) -> dict[Mesh, list[str]]:
    """The keys of the variables on each mesh."""
    meshes: dict[Mesh, list[str]] = {}
    for key in keys:
        dataset = file[key]
        labels = {dimension.label for dimension in dataset.dims}
        if labels & set("xyz"):
            mesh = tuple((axis, float(dataset.attrs.get(axis, 0.0))) for axis in "xyz" if axis not in labels)
            meshes.setdefault(mesh, []).append(key)
    return meshes


def _attribute(dataset: h5py.Dataset, reference: str, sizes: list[int], record: int) -> Element:
    """One record of a variable, in a form that both the Xdmf3 readers and the older reader take.

    The Xdmf3 readers load nothing from an item whose `ItemType` is a hyperslab. They ignore `Type` and the inner items,
    and read the selection in the text. The older reader takes `Type` for `ItemType`, and reads the inner items.
    """
    shape = dataset.shape[1:]
    kind = _KINDS.get(dataset.dims[dataset.ndim - 1].label, "Scalar")
    if kind != "Scalar":
        sizes = [*sizes, shape[-1]]
    start = [record, *[0] * len(shape)]
    stride = [1] * dataset.ndim
    count = [1, *shape]
    whole = [record + 1, *shape]
    attribute = Element("Attribute", Name=dataset.attrs["long_name"], AttributeType=kind, Center="Node")
    slab = SubElement(attribute, "DataItem", _NUMBERS, Type="HyperSlab", Dimensions=_words(sizes), Format="HDF")
    slab.text = f"{reference}|{':'.join(map(_words, (start, stride, count, whole)))}"
    SubElement(slab, "DataItem", Dimensions=f"3 {dataset.ndim}", Format="XML").text = _words(start + stride + count)
    SubElement(slab, "DataItem", _NUMBERS, Dimensions=_words(whole), Format="HDF").text = reference
    return attribute


def _grid(file: h5py.File, references: dict[str, str], mesh: Mesh, keys: list[str], record: int) -> Element:
    grid = Element("Grid", Name=file[keys[0]].attrs["long_name"], GridType="Uniform")
    topology = SubElement(grid, "Topology", TopologyType="3DRectMesh")
    geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    positions = dict(mesh)
    sizes: list[int] = []  # in the order z, y, x
    for axis in "xyz":
        if axis in positions:
            sizes.insert(0, 1)
            SubElement(geometry, "DataItem", _NUMBERS, Dimensions="1", Format="XML").text = repr(positions[axis])
        else:
            sizes.insert(0, len(file[axis]))
            SubElement(geometry, "DataItem", _NUMBERS, Dimensions=str(sizes[0]), Format="HDF").text = references[axis]
    topology.set("Dimensions", _words(sizes))
    grid.extend([_attribute(file[key], references[key], sizes, record) for key in keys])
    return grid


def _time(file: h5py.File, record: int) -> Element:
    return Element("Time", Value=repr(float(file["time"][record])))


def entries(file: h5py.File, path: Path, variables: Iterable[str], records: range) -> Entries | None:
    """None if none of the `variables`, which are keys of the file, is on a mesh."""
    meshes = _meshes(file, variables)
    if not meshes:
        return None
    axes = [axis for axis in "xyz" if any(axis not in dict(mesh) for mesh in meshes)]
    used = [key for keys in meshes.values() for key in keys] + axes
    aliased = {key: file[key].shape for key in used if any(aliases.plain(name) != name for name in (key, path.name))}
    references = {key: f"{path.name}:/{key}" for key in used}
    references |= {key: f"{aliases.file_of(path).name}:/{aliases.plain(key)}" for key in aliased}
    lines = []
    for record in records:
        grids = [_grid(file, references, mesh, keys, record) for mesh, keys in meshes.items()]
        top = grids[0]
        if len(grids) > 1:
            top = Element("Grid", Name="meshes", GridType="Collection", CollectionType="Spatial")
            top.extend(grids)
        top.insert(0, _time(file, record))
        lines.append(tostring(top, encoding="unicode") + "\n")
    follows = _HEAD
    if records.start:
        follows = tostring(_time(file, records.start - 1))
    return Entries("".join(lines).encode(), aliased, follows)


def is_foreign(path: Path) -> bool:
    """Whether the companion's name is taken by something else than an index of `path`, whole or damaged."""
    companion = companion_of(path)
    if not companion.is_file():
        return companion.exists()
    with companion.open("rb") as file:
        # A loss of power may leave zeros.
        start = file.read(_FIRST_BYTES).rstrip(b"\0")
    if start[: len(_HEAD)] != _HEAD[: len(start)]:
        return True
    reference = re.search(rb'Format="HDF">([\w.+-]+):/', start)
    if reference is None:
        return False
    source = path.parent / reference[1].decode()
    return source not in (path, aliases.file_of(path)) and source.exists()


def rewrite(path: Path, records: Entries) -> None:
    if records.aliased:
        aliases.write(path, records.aliased)
    disk.replace_bytes(companion_of(path), _HEAD + records.text + _FOOT)


def append(path: Path, records: Entries) -> bool:
    """False, with nothing changed, if the index is missing, damaged, or lacks the record before these."""
    if not companion_of(path).is_file() or (records.aliased and not aliases.file_of(path).exists()):
        return False
    with io.FileIO(companion_of(path), "r+") as file:
        size = file.seek(0, os.SEEK_END)
        # The record before is about as long as each of these.
        file.seek(max(0, size - 2 * len(records.text) - len(_HEAD + _FOOT)))
        tail = file.readall()
        if not tail.endswith(_FOOT) or records.follows not in tail:
            return False
        try:
            disk.write_all(file, size - len(_FOOT), records.text + _FOOT)
        except OSError:
            file.truncate(size)
            disk.write_all(file, size - len(_FOOT), _FOOT)
            raise
    return True
