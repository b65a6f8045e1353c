"""An FC-Gram table, and the file that holds those of one matching order."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpde.locations import write_if_possible

SHIPPED_MATCHING = range(4, 11)
SHIPPED_CONTINUATION = range(15, 34)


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


def read(path: Path, continuation: int) -> Table:
    with path.open("rb") as file, np.load(file) as arrays:
        return Table(arrays["projector"], arrays[f"blend_C{continuation}"])
