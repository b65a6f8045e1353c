"""Arrays that the ranks hold in parts, and the exchange that gives each block of rows whole to one rank."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from fcpde.diagnostics.measurement import Shape
from fcpde.parallel.communicator import Communicator
from fcpde.parallel.layout import span_of
from fcpde.parallel.stored_array import Array, Region

# A rank puts together about this many bytes at a time.
BLOCK_BYTES = 2**22

# The blocks that each rank puts together, as rows along an array's first axis.
Assignment = Mapping[int, Sequence[range]]
# That, from an array, the region of each rank, and the rows in a chunk.
Assign = Callable[[Array, Sequence[Region], int], Assignment]


def array_of_quantity(key: str, index: tuple[int, ...], values: np.ndarray, shape: Shape) -> Array:
    """With the axes reversed, as files have them: z, y, x, component."""
    region = shape.region[::-1] if shape.distributed and shape.sizes else None
    return Array(key, index, shape.sizes[::-1], np.float64, region, lambda: np.asarray(values).T)


def _in_blocks(array: Array, rows: range, chunk_rows: int) -> list[range]:
    step = chunk_rows * max(1, BLOCK_BYTES // (chunk_rows * array.row_bytes))
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def all_on_root(array: Array, regions: Sequence[Region], chunk_rows: int) -> Assignment:
    return {0: _in_blocks(array, range(array.sizes[0]), chunk_rows)}


def near_their_holders(array: Array, regions: Sequence[Region], chunk_rows: int) -> Assignment:
    """Whole chunks. Each goes to one of the ranks that hold a part of its middle row, so that little has to move."""
    holders: dict[tuple[int, int], list[int]] = {}
    for rank, region in enumerate(regions):
        if _overlap(region, range(array.sizes[0])):
            holders.setdefault((region[0].start, region[0].stop), []).append(rank)
    edges = np.append(np.arange(0, array.sizes[0], chunk_rows), array.sizes[0])
    middles = (edges[:-1] + edges[1:]) // 2
    assignment = {}
    for held, ranks in holders.items():
        first, last = map(int, np.searchsorted(middles, held))
        for place, rank in enumerate(ranks):
            chunks = span_of(last - first, len(ranks), place)
            rows = range(edges[first + chunks.start], edges[first + chunks.stop])
            assignment[rank] = _in_blocks(array, rows, chunk_rows)
    return assignment


def _overlap(region: Region, rows: range) -> range:
    if any(span.start >= span.stop for span in region):
        return range(0)
    return range(max(region[0].start, rows.start), min(region[0].stop, rows.stop))


def _counted_from(first: int, rows: range) -> slice:
    return slice(rows.start - first, rows.stop - first)


def assembled(
    comm: Communicator, array: Array, regions: Sequence[Region], assignment: Assignment
) -> Iterator[tuple[range, np.ndarray]]:
    """This rank's blocks, with their rows. `regions` has the part of each rank, and all must iterate to the end."""
    values = array.values()
    own = regions[comm.rank]

    def own_part(rows: range) -> np.ndarray:
        return np.ascontiguousarray(values[_counted_from(own[0].start, _overlap(own, rows))], array.dtype)

    for turn in range(max(map(len, assignment.values()))):
        wanted = {rank: blocks[turn] for rank, blocks in assignment.items() if turn < len(blocks)}
        rows = wanted.pop(comm.rank, range(0))
        sent = [(own_part(theirs), rank) for rank, theirs in wanted.items() if _overlap(own, theirs)]
        # What each rank holds of this rank's block, and where in the block that lies.
        parts = {}
        places = {}
        for rank, region in enumerate(regions):
            if rows and (common := _overlap(region, rows)):
                places[rank] = (_counted_from(rows.start, common), *region[1:])
                if rank == comm.rank:
                    parts[rank] = own_part(rows)
                else:
                    parts[rank] = np.empty([span.stop - span.start for span in places[rank]], array.dtype)
        comm.exchange(sent, [(part, rank) for rank, part in parts.items() if rank != comm.rank])
        if len(parts) == 1:
            yield rows, parts.popitem()[1]
        elif parts:
            block = np.empty((len(rows), *array.sizes[1:]), array.dtype)
            for rank, place in places.items():
                block[place] = parts[rank]
            yield rows, block
