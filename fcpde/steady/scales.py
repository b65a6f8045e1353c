"""The scale of each solve's fields: their variation, or if they have next to none, what drives them."""

import numpy as np

from fcpde.steady.stage_map import StageMap

# A field's scale is at least these fractions: of what another field can make of it, of its own size with any offset,
# and of what it has been. Newton's tolerance times each of them stays above round-off.
DRIVEN = 1e-3
OFFSET = 1e-5
FADED = 1e-4
# Terms that multiply a field by more than this in a stage are fast.
FAST = 100
# A probe is tried again at a size that rounds differently. A true response is then the same to this fraction.
OTHER_SIZE = 37.1
REPEATABLE = 1e-3


def scales_at(stage: StageMap, v: np.ndarray, responses: np.ndarray, largest: np.ndarray) -> tuple[np.ndarray, ...]:
    """At the state of the stage's expansion: the scales, and the `largest` that the variations have then been."""
    variations = stage.variations(v)
    gains = _gains(stage)
    # A field's own fast terms undo most of what a stage makes of it, and multiply its round-off.
    restraints = np.maximum(1, gains.diagonal() / FAST)
    responses = responses / restraints
    sizes = np.where(variations < DRIVEN * responses, responses, variations)
    largest = np.maximum(largest, sizes)
    sizes = np.maximum.reduce([sizes, FADED * largest, np.minimum(1, OFFSET * restraints) * stage.sizes(v)])
    np.fill_diagonal(gains, 0)
    sizes = _propagated(sizes, gains / restraints[:, None])
    return np.where(sizes > 0, sizes, 1.0), largest


def _gains(stage: StageMap) -> np.ndarray:
    """[i, j] is how much of field i a unit of field j makes in a stage."""
    columns = []
    for index in range(len(stage.solves)):
        probe = stage.probe(index)
        first = stage.sizes(stage.change(probe))
        second = stage.sizes(stage.change(OTHER_SIZE * probe)) / OTHER_SIZE
        columns.append(np.where(abs(first - second) < REPEATABLE * first, first, 0) / stage.sizes(probe)[index])
    return np.nan_to_num(np.column_stack(columns), posinf=0)


def _propagated(sizes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """A field without a size takes one from the fields that drive it, or else from those that it drives."""
    sizes = np.where(sizes > 0, np.maximum(sizes, DRIVEN * (gains * sizes).max(axis=1)), 0)
    for _ in range(len(sizes)):
        with np.errstate(all="ignore"):
            drives = np.where((gains > 0) & (sizes[:, None] > 0), sizes[:, None] / gains, np.inf).min(axis=0)
        driven = (gains * sizes).max(axis=1)
        found = np.select([sizes > 0, driven > 0, drives < np.inf], [sizes, driven, drives])
        if (found == sizes).all():
            found[found.argmin()] = found.min() or 1.0
        sizes = found
    return sizes
