"""The XDMF companion of an output file, which lets ParaView open its snapshots, slices and profiles."""

import os
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import h5py

_HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0"><Domain><Grid Name="records" GridType="Collection" CollectionType="Temporal">
"""
_FOOT = b"</Grid></Domain></Xdmf>\n"
_NUMBERS = {"NumberType": "Float", "Precision": "8"}


def companion_of(path: Path) -> Path:
    return path.with_suffix(".xdmf") if path.suffix != ".xdmf" else path.with_name(path.name + ".xdmf")


def _words(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


def _meshes(file: h5py.File) -> dict[tuple[float | None, ...], list[h5py.Dataset]]:
    """Variables by their mesh: along x, y and z, either None for the whole axis or a position."""
    meshes: dict[tuple[float | None, ...], list[h5py.Dataset]] = {}
    for dataset in file.values():
        labels = {dimension.label for dimension in dataset.dims} if "long_name" in dataset.attrs else set()
        if "time" in labels and labels & set("xyz"):
            mesh = tuple(None if axis in labels else float(dataset.attrs.get(axis, 0.0)) for axis in "xyz")
            meshes.setdefault(mesh, []).append(dataset)
    return meshes


def _grid(
    file: h5py.File, name: str, mesh: tuple[float | None, ...], datasets: list[h5py.Dataset], record: int
) -> Element:
    grid = Element("Grid", Name=datasets[0].attrs["long_name"], GridType="Uniform")
    sizes = [len(file[axis]) if position is None else 1 for axis, position in zip("xyz", mesh, strict=True)]
    SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=_words(sizes[::-1]))
    geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for axis, position, size in zip("xyz", mesh, sizes, strict=True):
        item = SubElement(
            geometry, "DataItem", _NUMBERS, Dimensions=str(size), Format="HDF" if position is None else "XML"
        )
        item.text = f"{name}:/{axis}" if position is None else repr(position)
    for dataset in datasets:
        vector, shape = dataset.dims[dataset.ndim - 1].label == "component", dataset.shape[1:]
        kind = "Vector" if vector else "Scalar"
        attribute = SubElement(grid, "Attribute", Name=dataset.attrs["long_name"], AttributeType=kind, Center="Node")
        slab = SubElement(
            attribute, "DataItem", _NUMBERS, ItemType="HyperSlab", Dimensions=_words(sizes[::-1] + [3] * vector)
        )
        selection = SubElement(slab, "DataItem", Dimensions=f"3 {dataset.ndim}", Format="XML")
        selection.text = _words([record, *[0] * len(shape), *[1] * dataset.ndim, 1, *shape])
        source = SubElement(slab, "DataItem", _NUMBERS, Dimensions=_words([record + 1, *shape]), Format="HDF")
        source.text = f"{name}:{dataset.name}"
    return grid


def entries(file: h5py.File, path: Path, records: range) -> bytes | None:
    """None if the file has nothing on a mesh."""
    meshes, lines = _meshes(file), []
    for record in records if meshes else ():
        grids = [_grid(file, path.name, mesh, datasets, record) for mesh, datasets in meshes.items()]
        top = (
            grids[0]
            if len(grids) == 1
            else Element("Grid", Name="meshes", GridType="Collection", CollectionType="Spatial")
        )
        top.extend(grids if len(grids) > 1 else [])
        top.insert(0, Element("Time", Value=repr(float(file["time"][record]))))
        lines.append(tostring(top, encoding="unicode") + "\n")
    return "".join(lines).encode() if meshes else None


def rewrite(path: Path, text: bytes | None) -> None:
    if text is not None:
        companion_of(path).write_bytes(_HEAD + text + _FOOT)


def append(path: Path, text: bytes | None) -> None:
    if text is not None and companion_of(path).exists():
        with companion_of(path).open("r+b") as file:
            file.seek(-len(_FOOT), os.SEEK_END)
            file.write(text + _FOOT)
