"""A state as whole arrays on its grid, which can be put into another simulation of the same fields."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fcpde.bases.basis import Basis
from fcpde.errors import ProblemError
from fcpde.fields.fields import Fields
from fcpde.parallel.slabs import along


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
            old, new = self.axes[axis.name], axis.line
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
    shared = range((min(values.shape[axis], points) + 1) // 2)
    spectrum = np.fft.rfft(values, axis=axis, norm="forward").take(shared, axis)
    return np.fft.irfft(spectrum, points, axis, norm="forward")


def copy_state(source: Fields, target: Fields) -> list[int]:
    """The components of the same names, to the bit if the two are discretised alike."""
    plans = source.plan, target.plan
    forms = [
        [(solve.components, [(c.axis, c.side) for c in solve.conditions if not c.terms]) for solve in plan.solves]
        for plan in plans
    ]
    if (plans[0].components, forms[0], source.layout) == (plans[1].components, forms[1], target.layout) and plans[
        0
    ].axes == plans[1].axes:
        for component in range(len(plans[0].components)):
            target.state.write(component, source.state.read(component))
        return list(range(len(plans[0].components)))
    return Gridded.of(source, range(len(plans[0].components))).put(target)
