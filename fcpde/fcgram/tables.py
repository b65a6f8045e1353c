"""Find the FC-Gram table for d matching and C continuation points: shipped, cached or new."""

import functools
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpde.locations import cache_folder, shipped_folder, write_if_possible

SHIPPED_MATCHING = range(4, 11)
SHIPPED_CONTINUATION = range(15, 34)
MATCHING_LIMITS = (2, 12)
CONTINUATION_LIMITS = (6, 64)


@dataclass(frozen=True)
class Table:
    """`projector` takes d values to Gram coefficients, and `blend` those to C values that fade to 0.

    The two are applied one after the other. Their product has entries up to 1e7, and using it
    would put round-off of that size into every derivative.
    """

    projector: np.ndarray
    blend: np.ndarray


def file_name(matching: int) -> str:
    return f"gram_d{matching}.npz"


def write(path: Path, tables: dict[int, Table]) -> None:
    arrays = {f"blend_C{size}": table.blend for size, table in tables.items()}
    arrays["projector"] = next(iter(tables.values())).projector
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_if_possible(path, content.getvalue())


def _read(path: Path, continuation: int) -> Table:
    with path.open("rb") as file, np.load(file) as arrays:
        return Table(arrays["projector"], arrays[f"blend_C{continuation}"])


@functools.cache
def load(matching: int, continuation: int) -> Table:
    if matching in SHIPPED_MATCHING and continuation in SHIPPED_CONTINUATION:
        return _read(shipped_folder("tables") / file_name(matching), continuation)
    path = cache_folder() / "tables" / f"C{continuation}" / file_name(matching)
    try:
        return _read(path, continuation)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        from fcpde.fcgram.generate import generate  # mpmath is needed only here

        table = generate(matching, continuation)
        write(path, {continuation: table})
        return table


@functools.cache
def keeping_constants(matching: int, continuation: int) -> Table:
    """The table, changed so that the two walls together continue a constant exactly."""
    table = load(matching, continuation)
    # b0 <- (b0 - mirrored b0 + P0) / 2, with P0 the constant Gram polynomial. A large offset then costs only round-off.
    blend = table.blend.copy()
    blend[:, 0] = (blend[:, 0] - blend[::-1, 0] + table.projector[0, 0]) / 2
    return Table(table.projector, blend)
