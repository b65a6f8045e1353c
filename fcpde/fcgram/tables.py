"""Find the FC-Gram table for d matching and C continuation points: shipped, cached or new.

The mean of the two walls' constant parts is carried across the gap unchanged, so an offset on a field costs only
round-off. Means use Gregory's quadrature on the same d points.
"""

import functools
import zipfile

from fcpde.fcgram.table_file import SHIPPED_CONTINUATION, SHIPPED_MATCHING, Table, file_name, read, write
from fcpde.locations import cache_folder, shipped_folder

MATCHING_LIMITS = (2, 12)
CONTINUATION_LIMITS = (6, 64)


@functools.cache
def load(matching: int, continuation: int) -> Table:
    if matching in SHIPPED_MATCHING and continuation in SHIPPED_CONTINUATION:
        return read(shipped_folder("tables") / file_name(matching), continuation)
    path = cache_folder("tables") / f"C{continuation}" / file_name(matching)
    try:
        return read(path, continuation)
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
