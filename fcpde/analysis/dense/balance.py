"""The structure of the couplings between components, and scales that take the units out of them."""

import numpy as np
import scipy.sparse.csgraph

Block = tuple[int, ...]
MOST_SWEEPS = 200


def strong_blocks(couplings: np.ndarray) -> list[Block]:
    """Sets of components that all drive each other, where couplings[i, j] is not 0 if j drives i."""
    labels = scipy.sparse.csgraph.connected_components(couplings != 0, connection="strong")[1]
    return sorted(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels))


def driven_by(block: Block, couplings: np.ndarray) -> Block:
    """The other components that the block drives, directly or not."""
    reached = scipy.sparse.csgraph.breadth_first_order(couplings.T != 0, block[0], return_predecessors=False)
    return tuple(sorted(set(reached.tolist()) - set(block)))


def balancing_scales(couplings: np.ndarray, blocks: list[Block]) -> np.ndarray:
    """The d that makes the couplings M_ij d_j / d_i least within each block, and of order 1 between blocks."""
    is_coupled = (couplings != 0) & ~np.eye(len(couplings), dtype=bool)
    # Least squares on log d_i - log d_j = log M_ij gives a start that is itself free of units.
    i, j = np.nonzero(is_coupled)
    unit = np.eye(len(couplings))
    d = np.exp(np.linalg.lstsq(unit[i] - unit[j], np.log(couplings[i, j]))[0])
    for block in (list(block) for block in blocks if len(block) > 1):
        within = np.where(is_coupled, couplings, 0)[np.ix_(block, block)]
        # Osborne's iteration makes each row's sum equal to its column's.
        for _ in range(MOST_SWEEPS):
            before = d.copy()
            for index, component in enumerate(block):
                d[component] = np.sqrt((within[index] @ d[block]) / (within[:, index] @ (1 / d[block])))
            if np.allclose(d, before, rtol=1e-3, atol=0):
                break
    return d
