"""A state as whole arrays on its grid, which can be put into another simulation of the same fields."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.core.fields import Fields
from fcpde.errors import ProblemError
from fcpde.parallel.slabs import along
from fcpde.plan.records import ROW


@dataclass(frozen=True)
class Gridded:
    """`values` are by the names of the components, and have the three `axes`."""

    axes: Mapping[str, Basis]
    values: Mapping[str, np.ndarray]

    @staticmethod
    def of(fields: Fields, components: Collection[int]) -> "Gridded":
        values = {fields.plan.components[c]: fields.grid.contracted(fields.values(c), {}) for c in components}
        return Gridded({axis.name: axis.line for axis in fields.plan.axes}, values)

    def on(self, values: np.ndarray, fields: Fields) -> np.ndarray:
        """This rank's part on another grid. A box of another size holds the same pattern, stretched to fit."""
        values = values.transpose([list(self.axes).index(axis.name) for axis in fields.plan.axes])
        for index, (axis, part) in enumerate(zip(fields.plan.axes, fields.grid.region, strict=True)):
            old = self.axes[axis.name]
            new = axis.line
            if old.walled != new.walled and old.points > 1:
                raise ProblemError(
                    f"Axis {axis.name} is walled in only one of the two boxes. Use boxes of the same kind."
                )
            if not old.walled and not new.walled:
                values = _resampled(values, new.points, index).take(range(new.points)[part], index)
                continue
            places = old.origin + (new.coordinates()[part] - new.origin) * (old.length / new.length)
            values = along(values, (old.transform(np.eye(old.points)) @ old.series_at(places)).real, index)
        return values

    def put(self, fields: Fields) -> list[int]:
        """Returns the components that were found."""
        found = [component for component, name in enumerate(fields.plan.components) if name in self.values]
        for component in found:
            values = self.on(self.values[fields.plan.components[component]], fields)
            fields.set_spectrum(component, fields.transform(values, component))
        return found


def _resampled(values: np.ndarray, points: int, axis: int) -> np.ndarray:
    """Along a periodic axis, which may be too long for a matrix. Only the waves that both grids hold are kept."""
    if values.shape[axis] == points:
        return values
    common = range((min(values.shape[axis], points) + 1) // 2)
    spectrum = np.fft.rfft(values, axis=axis, norm="forward").take(common, axis)
    return np.fft.irfft(spectrum, points, axis, norm="forward")


def are_discretised_alike(source: Fields, target: Fields) -> bool:
    def outline(fields: Fields) -> tuple[object, ...]:
        plan = fields.plan
        open_walls = [[(c.axis, c.side) for c in solve.conditions if not c.terms] for solve in plan.solves]
        solves = [solve.components for solve in plan.solves]
        return plan.axes, plan.components, solves, open_walls, fields.layout.two_thirds, fields.comm.size

    return outline(source) == outline(target)


def copy_state(source: Fields, target: Fields) -> list[int]:
    """The components of the same names, to the bit if the two are discretised alike."""
    components = range(len(source.plan.components))
    if not are_discretised_alike(source, target):
        return Gridded.of(source, components).put(target)
    for component in components:
        spectrum = source.state.read(component)
        if source.layout != target.layout:
            spectrum = _in_layout_of(target, spectrum, source)
        target.state.write(component, spectrum)
    return list(components)


def _in_layout_of(target: Fields, spectrum: np.ndarray, source: Fields) -> np.ndarray:
    """Each back end holds the modes of the planes in an order of its own."""
    layout = source.layout
    whole = np.zeros((layout.plane_shape[ROW], layout.column_count, layout.line.size), dtype=complex)
    whole[*layout.modes] = spectrum
    return np.asarray(source.comm.sum(whole.view(float)).view(complex)[*target.layout.modes])
