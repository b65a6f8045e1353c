"""Write and read checkpoints: arrays and JSON in one HDF5 file. docs/files.md gives the format."""

import functools
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fcpde.errors import ProblemError
from fcpde.evaluator.storage import evolved_count
from fcpde.fcgram.line import Line, mode_numbers
from fcpde.model.model import Model
from fcpde.model.quantities import Shape
from fcpde.output import files, transaction
from fcpde.output.averages import Accumulation
from fcpde.output.regrid import matching_rows, on_new_line
from fcpde.output.writer import Writer, WriterState
from fcpde.plan.records import COLUMN, LINE, ROW

CHUNK_BYTES = 2**19


@dataclass(frozen=True)
class Checkpoint:
    """`spectra` holds this rank's modes of each component that was found, already on the model's grid."""

    record: dict[str, Any]
    spectra: dict[int, np.ndarray]
    same_grid: bool
    writers: dict[str, WriterState]
    lagged: np.ndarray | None


def _axes(model: Model) -> list[dict[str, Any]]:
    return [{"name": axis.name if axis.present else None, **vars(axis.line)} for axis in model.plan.axes]


def write(path: Path, model: Model, record: dict[str, Any], writers: Mapping[str, Writer]) -> None:
    """`record` is whatever else the simulation must remember."""
    layout, count = model.layout, evolved_count(model.plan)
    numbers = np.stack([mode_numbers(layout.lines[axis].size)[layout.modes[axis]] for axis in (ROW, COLUMN)], axis=1)
    counts = model.world.everyones(len(numbers))
    first, rows = sum(counts[: model.world.rank]), max(1, min(sum(counts), CHUNK_BYTES // (16 * layout.line.size)))
    lagged = None if model.splitting is None else model.splitting.lagged
    averages = {
        f"averages/{w}_{a}_{part}": (writer.variables[name].shape, values)
        for w, writer in enumerate(writers.values())
        for a, (name, so_far) in enumerate(writer.state.averages.items())
        for part, values in enumerate(so_far.values)
    }
    record = record | {
        "time": model.time,
        "steps": model.steps,
        "axes": _axes(model),
        "two_thirds": layout.two_thirds,
        "components": model.plan.components[:count],
        "fingerprint": model.fingerprint,
        "writers": {key: _writer_record(writer) for key, writer in writers.items()},
    }

    def pieces() -> Iterator[tuple[str, files.Piece]]:
        yield "modes", ((slice(first, first + len(numbers)),), numbers)
        if lagged is not None:
            yield "wall_multipliers", ((slice(None), slice(None), slice(first, first + len(numbers))), lagged)
        for component in range(count):
            spectrum = model.stepper.storage.read(component)
            for start in range(0, len(spectrum), 8 * rows):
                block = spectrum[start : start + 8 * rows]
                where = slice(component, component + 1), slice(first + start, first + start + len(block))
                yield "coefficients", (where, block[None])
        for key, (shape, values) in averages.items():
            yield from ((key, piece) for piece in files.pieces(np.asarray(values), shape, model))

    def store(arriving: Iterator[tuple[str, files.Piece]]) -> None:
        with files.write_errors(path), transaction.creating(path) as file:
            files.write_header(file, "checkpoint", model)
            text = json.dumps(record).encode()
            file.create_dataset("record", data=np.frombuffer(text, np.uint8)).attrs["crc32"] = zlib.crc32(text)
            file.create_dataset("modes", (sum(counts), 2), np.int64, fletcher32=True)
            size = layout.line.size
            file.create_dataset(
                "coefficients", (count, sum(counts), size), complex, chunks=(1, rows, size), fletcher32=True
            )
            if lagged is not None:
                file.create_dataset("wall_multipliers", (*lagged.shape[:2], sum(counts)), complex, fletcher32=True)
            for key, (shape, _) in averages.items():
                file.create_dataset(key, shape.sizes[::-1], float, fletcher32=bool(shape.sizes))
            for key, (region, values) in arriving:
                file[key][region] = values

    model.world.to_root(pieces(), store)


def _writer_record(writer: Writer) -> dict[str, Any]:
    state = writer.state
    averages = {
        name: {
            "first_time": so_far.first_time,
            "last_time": so_far.last_time,
            "dimensions": list(writer.variables[name].shape.dimensions),
            "distributed": writer.variables[name].shape.distributed,
        }
        for name, so_far in state.averages.items()
    }
    return {"token": state.token, "records": state.records, "last_step": state.last_step, "averages": averages}


def read_record(file: h5py.File) -> dict[str, Any]:
    text = file["record"][:].tobytes()
    if zlib.crc32(text) != file["record"].attrs["crc32"]:
        raise ValueError("its record fails its checksum")
    return dict(json.loads(text))


def read(path: Path, model: Model, any_problem: bool) -> Checkpoint:
    """Nothing of the model is changed."""
    return model.world.on_all(functools.partial(_read, path, model, any_problem))


def _read(path: Path, model: Model, any_problem: bool) -> Checkpoint:
    with files.opened(path, "checkpoint") as file:
        record, layout = read_record(file), model.layout
        evolved = model.plan.components[: evolved_count(model.plan)]
        _check_domain(path, record["axes"], _axes(model))
        if not any_problem:
            _check_problem(path, record["fingerprint"], model.fingerprint)
        if not set(evolved) & set(record["components"]):
            raise ProblemError(
                f"{path} holds {', '.join(record['components'])}, and this problem evolves none of them."
            )
        lines = [Line(**{key: value for key, value in axis.items() if key != "name"}) for axis in record["axes"]]
        rows = matching_rows(file["modes"][:], lines, layout)
        spectra = {
            evolved.index(name): on_new_line(_read_rows(file["coefficients"], index, rows), lines[LINE], layout)
            for index, name in enumerate(record["components"])
            if name in evolved
        }
        same_grid = tuple(lines) == layout.lines and record["two_thirds"] == layout.two_thirds
        if any_problem or not same_grid:
            return Checkpoint(record, spectra, same_grid, {}, None)
        lagged = file["wall_multipliers"][:][..., rows] if "wall_multipliers" in file else None
        return Checkpoint(record, spectra, same_grid, _read_writers(file, record, model), lagged)


def _read_rows(dataset: h5py.Dataset, component: int, rows: np.ndarray) -> np.ndarray:
    """Row -1 is a row of zeros."""
    result, block = np.zeros((len(rows), dataset.shape[2]), dtype=complex), dataset.chunks[1]
    for index in np.unique(rows[rows >= 0] // block):
        wanted = rows // block == index
        result[wanted] = dataset[component, index * block : (index + 1) * block][rows[wanted] % block]
    return result


def _read_writers(file: h5py.File, record: dict[str, Any], model: Model) -> dict[str, WriterState]:
    states = {}
    for w, (key, stored) in enumerate(record["writers"].items()):
        states[key] = WriterState(stored["token"], stored["records"], stored["last_step"])
        for a, (name, average) in enumerate(stored["averages"].items()):
            datasets = [file[f"averages/{w}_{a}_{part}"] for part in range(2)]
            dimensions = dict(zip(average["dimensions"], map(np.arange, datasets[0].shape[::-1]), strict=True))
            region = Shape(dimensions, distributed=average["distributed"]).region(model)[::-1]
            values = [np.asarray(dataset[region]).T for dataset in datasets]
            states[key].averages[name] = Accumulation(average["first_time"], average["last_time"], values)
    return states


def _check_domain(path: Path, stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> None:
    def outline(axes: list[dict[str, Any]]) -> str:
        return ", ".join(
            f"{'walled' if axis['matching'] else 'periodic'} {axis['name']} from {axis['origin']:.12g} of length "
            f"{axis['length']:.12g}"
            for axis in axes
            if axis["name"]
        )

    if outline(stored) != outline(wanted):
        raise ProblemError(f"{path} is of another problem: its box has {outline(stored)}, not {outline(wanted)}.")


def _check_problem(path: Path, stored: dict[str, list[float]], wanted: dict[str, list[float]]) -> None:
    for label in wanted | stored:
        old, new = stored.get(label, []), wanted.get(label, [])
        if len(old) != len(new) or not np.allclose(old, new, rtol=1e-9, atol=1e-12):
            raise ProblemError(
                f"{path} is of another problem: it differs in {label}. To start from its fields all the same, "
                "use sim.load(path, fields_only=True)."
            )
