"""Draw an eigenmode, or another disturbance."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from fcpde.diagnostics.measurement import Shape
from fcpde.output.plot.figure import Picture
from fcpde.output.plot.panels import Source, panels_of
from fcpde.output.plot.planes import choose_plane
from fcpde.output.plot.sheet import Sheet
from fcpde.parallel.communicator import Communicator

# A real or imaginary part below this share of the whole is the error of the search.
NEGLIGIBLE = 1e-6


def draw_mode(
    heading_for: Callable[[bool], list[str]],
    wavenumbers: Mapping[str, float],
    profiles: Mapping[str, np.ndarray],
    absent: list[str],
    coordinates: Mapping[str, np.ndarray],
    periodic: Collection[str],
) -> Picture:
    """`profiles` are complex, on the `coordinates`, which are in the order x, y, z.

    `heading_for` is told whether those that are drawn are real.
    """
    shape = Shape(dict(coordinates))
    if len(coordinates) == 3:
        scaled = np.array([values / abs(values).max() for values in profiles.values()])
        plane = choose_plane(abs(scaled), shape, periodic, Communicator())
        shape = plane.shape
        profiles = {name: values.take(plane.index, plane.axis) for name, values in profiles.items()}
    is_real = all(_is_negligible(values.imag, values) for values in profiles.values())

    def source(name: str, values: np.ndarray) -> Source:
        if is_real:
            return Source(name, shape, lambda _: values.real)
        if len(shape.dimensions) <= 1:
            return Source(name, shape, lambda _: values)
        if _is_negligible(values.real, values):
            return Source(f"Im {name}", shape, lambda _: values.imag)
        return Source(f"Re {name}", shape, lambda _: values.real)

    heading = heading_for(is_real)
    heading += [f"k_{name} = {k:.5g}" for name, k in sorted(wavenumbers.items()) if k]
    panels, _ = panels_of([source(*item) for item in profiles.items()], periodic, keeps_zeros=True)
    return Sheet(panels, absent, [",  ".join(heading)]).figure


def _is_negligible(part: np.ndarray, whole: np.ndarray) -> bool:
    return bool(np.max(np.abs(part)) <= NEGLIGIBLE * np.max(np.abs(whole)))
