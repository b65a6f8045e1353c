"""Split quantities into panels, and leave out what is zero."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcpde.diagnostics.measurement import COMPONENT, COMPONENT_PAIR, Shape
from fcpde.errors import ProblemError

MOST_PANELS = 36
# A component, or a real or imaginary part, is zero below this share of the largest of its quantity.
ZERO = 1e-10
# Of an amplitude in a spectrum, as a share of the largest, which may be the mean.
ROUND_OFF = 1e-13
PART = "part"
# A name of up to this many letters takes its component as a subscript.
LONGEST_SYMBOL = 3


@dataclass(frozen=True)
class Source:
    """A quantity on at most two coordinates. `read` gives a frame, real or complex, with the axes of `shape`."""

    name: str
    shape: Shape
    read: Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Layer:
    """An image or a curve. `low` and `high` are its extremes over all frames, and `number` chooses a curve's colour."""

    label: str
    number: int
    read: Callable[[int], np.ndarray]
    low: float
    high: float


@dataclass(frozen=True)
class Panel:
    """One image on two `coordinates`, or curves along one. The curves differ in the dimension `family`."""

    title: str
    coordinates: dict[str, np.ndarray]
    layers: list[Layer]
    periodic: Collection[str] = ()
    family: str = ""

    @property
    def is_image(self) -> bool:
        return len(self.coordinates) == 2

    @property
    def limits(self) -> tuple[float, float]:
        return min(layer.low for layer in self.layers), max(layer.high for layer in self.layers)

    def points(self, name: str) -> np.ndarray:
        """A periodic axis gets the point that ends its period."""
        points = self.coordinates[name]
        if self._wraps(name):
            return np.append(points, 2 * points[-1] - points[-2])
        return points

    def values(self, layer: Layer, frame: int) -> np.ndarray:
        """At those points."""
        return np.pad(layer.read(frame), [(0, int(self._wraps(name))) for name in self.coordinates], "wrap")

    def _wraps(self, name: str) -> bool:
        return name in self.periodic and len(self.coordinates[name]) > 1


def panels_of(
    sources: Sequence[Source], periodic: Collection[str], frames: int = 1, keeps_zeros: bool = False
) -> tuple[list[Panel], list[str]]:
    """The panels, and the names of what is left out. If everything is zero, all of it is drawn."""
    splits = [_Split(_without_mirror_images(source, frames), frames) for source in sources]
    if keeps_zeros or not any(split.present.any() for split in splits):
        for split in splits:
            split.present = np.ones_like(split.present)
    groups = [split.panels(periodic) for split in splits]
    panels = [panel for group in groups for panel in group]
    # The curves of one quantity count once, however they are split.
    images = sum(panel.is_image for panel in panels)
    families_of_curves = sum(not group[0].is_image for group in groups if group)
    if images + families_of_curves > MOST_PANELS:
        names = ", ".join(source.name for source in sources)
        raise ProblemError(f"That is {len(panels)} panels, and the limit is {MOST_PANELS}. Name some of {names}.")
    return panels, [name for split in splits for name in split.absent()]


def _without_mirror_images(source: Source, frames: int) -> Source:
    """Of a tensor that is symmetric in all frames, only the upper triangle is drawn."""
    dimensions = source.shape.dimensions
    if COMPONENT_PAIR not in dimensions:
        return source
    axis = list(dimensions).index(COMPONENT_PAIR)
    positions = np.arange(9).reshape(3, 3)
    for values in map(source.read, range(frames)):
        asymmetry = abs(values - values.take(positions.T.ravel(), axis))
        if not asymmetry.max() <= ZERO * abs(values).max():
            return source
    upper = positions[np.triu_indices(3)]
    shape = replace(source.shape, dimensions=dimensions | {COMPONENT_PAIR: dimensions[COMPONENT_PAIR][upper]})
    return Source(source.name, shape, lambda frame: source.read(frame).take(upper, axis))


class _Split:
    """A source as real arrays, indexed first by its families: the component, the part and the height."""

    def __init__(self, source: Source, frames: int) -> None:
        self._source = source
        self._read = functools.lru_cache(1)(self._arranged)
        self._dimensions = dict(source.shape.dimensions)
        if np.iscomplexobj(source.read(0)):
            self._dimensions[PART] = np.array(["Re", "Im"])
        kinds = COMPONENT, PART, "height"
        self._families = [name for kind in kinds for name in self._dimensions if name.startswith(kind)]
        self._coordinates = {name: self._dimensions[name] for name in sorted(self._dimensions.keys() - self._families)}
        self._is_spectrum = next(iter(self._coordinates)).startswith("k")
        self._survey(frames)

    def _survey(self, frames: int) -> None:
        """Find the extremes of each array over all frames, and which arrays are `present`: not zero."""
        low = np.array(math.inf)
        high = np.array(-math.inf)
        is_finite = np.array(True)
        strongest_wave = np.array(0.0)
        axes = tuple(range(-len(self._coordinates), 0))
        for values in map(self._read, range(frames)):
            finite = np.isfinite(values)
            low = np.minimum(low, values.min(axes, where=finite, initial=math.inf))
            high = np.maximum(high, values.max(axes, where=finite, initial=-math.inf))
            is_finite = is_finite & finite.all(axes)
            if self._is_spectrum:
                waves = np.where(finite, abs(values), 0).reshape(*low.shape, -1)[..., 1:]
                strongest_wave = np.maximum(strongest_wave, waves.max(axis=-1, initial=0))
        self._low = np.where(np.isfinite(low), low, 0)
        self._high = np.where(np.isfinite(high), high, 0)
        sizes = np.maximum(-self._low, self._high)
        if self._is_spectrum:
            stands_out = strongest_wave > max(ZERO**2 * strongest_wave.max(), ROUND_OFF**2 * sizes.max())
        else:
            stands_out = sizes > ZERO * sizes.max()
        self.present = np.asarray(stands_out | ~is_finite)

    def _arranged(self, frame: int) -> np.ndarray:
        values = self._source.read(frame)
        names = list(self._dimensions)
        if PART in names:
            values = np.stack([values.real, values.imag], axis=-1)
        return values.transpose([names.index(name) for name in (*self._families, *self._coordinates)])

    def absent(self, index: tuple[int, ...] = ()) -> list[str]:
        """The names of the largest groups of arrays within `index` that are all zero."""
        present = self.present[index]
        if present.all():
            return []
        if present.any():
            return [name for number in range(len(present)) for name in self.absent((*index, number))]
        if self._is_spectrum:
            return [f"{self._title(index)}, for k > 0"]
        return [self._title(index)]

    def panels(self, periodic: Collection[str]) -> list[Panel]:
        """Curves that differ only in the last family share a panel."""
        key_length = -1 if len(self._coordinates) == 1 else None
        indices = [index for index in np.ndindex(self.present.shape) if self.present[index]]
        panels = []
        for key, group in itertools.groupby(indices, lambda index: index[:key_length]):
            members = list(group)
            layers = list(map(self._layer, members))
            if len(members) > 1:
                panels.append(Panel(self._title(key), self._coordinates, layers, periodic, self._families[-1]))
            else:
                panels.append(Panel(self._title(members[0]), self._coordinates, layers, periodic))
        return panels

    def _layer(self, index: tuple[int, ...]) -> Layer:
        number = 0
        label = ""
        if index:
            number = index[-1]
            value = self._dimensions[self._families[-1]][number]
            label = value if isinstance(value, str) else f"{value:.4g}"
        return Layer(label, number, lambda frame: self._read(frame)[index], self._low[index], self._high[index])

    def _title(self, index: tuple[int, ...]) -> str:
        title = self._source.name
        position = dict(self._source.shape.position)
        for family, number in zip(self._families, index, strict=False):
            value = self._dimensions[family][number]
            if family.startswith(COMPONENT) and title.isalnum() and len(title) <= LONGEST_SYMBOL:
                title += f"_{value}"
            elif family.startswith(COMPONENT):
                title = ", ".join(filter(None, [title, f"{value} component"]))
            elif family == PART:
                title = f"{value} {title}".strip()
            else:
                position["height"] = value
        place = ", ".join(f"{name} = {value:.4g}" for name, value in position.items())
        return f"{title} at {place}".strip() if place else title
