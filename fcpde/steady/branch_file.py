"""Write and read a branch: its points on the grid, in one HDF5 file.

`fc.follow(..., path=)` writes format `fcpde branch`, version 1, with the attributes that a checkpoint has. It is
replaced whole each time, so a kill leaves the last complete one. `fcpde info` lists its folds.

- Attribute `record`: JSON: the `parameter`'s name; the `components`; the names of the `quantities`; each point's entry
  in `kinds`, which is "fold", "bifurcation" or ""; the `method`, which is the dealiasing and the discretisation; and
  what identifies the problem. A file with no `method` has the filter, and collocation above 512 points between walls.
- `parameter`, `rates`, `speeds`: for each point: the parameter's value, the leading rate or NaN, and the speed along
  each axis.
- `x`, `y`, `z`: the grid.
- `quantities/i`: quantity i at each point.
- `fields/j`: point j, as `[component, x, y, z]`.
"""

import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fcpde.compiler.digest import problem_digests
from fcpde.errors import ProblemError
from fcpde.fields.axis_order import AxisOrder
from fcpde.language.axes import Walled
from fcpde.language.problem import Problem
from fcpde.output import files
from fcpde.output.hdf5 import transaction
from fcpde.parallel.launcher import find_communicator
from fcpde.simulation.method import DEFAULT
from fcpde.steady.continuation import Station
from fcpde.steady.equations import Point, SteadyEquations
from fcpde.steady.gridded import Gridded

# Between walls, a file that names no method has the Galerkin method up to this many points.
MOST_UNNAMED_GALERKIN = 512


def method_of(path: Any, problem: Problem) -> dict[str, str]:
    """The options of a `Simulation` with which a branch was begun."""

    def stored() -> dict[str, str] | None:
        with files.opened(files.as_path(path), "branch") as file:
            return json.loads(file.attrs["record"]).get("method")

    points = max((axis.n for axis in problem.domain.axes.values() if isinstance(axis, Walled)), default=0)
    unnamed = {"dealias": "filter", "discretisation": "collocation" if points > MOST_UNNAMED_GALERKIN else "galerkin"}
    return find_communicator(None).on_all(stored) or unnamed


class BranchFile:
    """All ranks call each method together."""

    def __init__(self, path: Path, equations: SteadyEquations, method: Mapping[str, str]) -> None:
        self._method = {"dealias": DEFAULT.dealias, "discretisation": DEFAULT.discretisation, **method}
        self._path, self._stage, self._comm = path, equations.stage, equations.comm
        parts, self._order = self._stage.parts, AxisOrder(self._stage.plan.axes)
        self._header, problem = files.Header(parts.compilation, "none", parts.parameters), parts.compilation.problem
        self._names = [self._stage.plan.components[component] for component in self._stage.components]
        self._record: dict[str, Any] = {
            "parameter": str(equations.parameter),
            "other parameters": {
                str(symbol): value for symbol, value in problem.parameters.items() if symbol != equations.parameter
            },
            "equations and wall conditions": problem_digests(problem, parts.compilation),
            "components": self._names,
        }
        self._points = {self._order.names[axis]: self._order.bases[axis].coordinates() for axis in self._order.axes}
        self._gridded: list[np.ndarray] = []

    def write(self, stations: Sequence[Station], quantities: Mapping[str, Sequence[np.ndarray]]) -> None:
        for station in stations[len(self._gridded) :]:
            self._stage.write(station.point.v)
            values = Gridded.of(self._stage.fields, self._stage.components).values
            self._gridded.append(
                np.array([self._order.to_user(each) for each in values.values()] if self._comm.rank == 0 else [])
            )

        def store() -> None:
            with files.write_errors(self._path), transaction.creating(self._path) as file:
                files.write_header(file, "branch", self._header, uuid.uuid4().hex)
                kinds = [station.kind for station in stations]
                record = self._record | {"kinds": kinds, "quantities": list(quantities), "method": self._method}
                file.attrs["record"] = json.dumps(record)
                file["parameter"], file["rates"] = (
                    [each.point.value for each in stations],
                    [each.rate for each in stations],
                )
                file["speeds"] = [each.point.speeds[self._order.axes] for each in stations]
                for name, points in self._points.items():
                    file[name] = points
                for index, values in enumerate(quantities.values()):
                    file[f"quantities/{index}"] = np.array(values)
                for index, fields in enumerate(self._gridded):
                    file.create_dataset(f"fields/{index}", data=fields, fletcher32=True)

        self._comm.on_root(store)

    def read(self, check_room: Callable[[int], None]) -> list[Station]:
        """`check_room` is given the number of points before any is read."""
        fields, stations = self._stage.fields, []
        kinds, values, rates, speeds = self._comm.on_all(self._read_table)
        check_room(len(kinds))
        for index, kind in enumerate(kinds):
            stored = self._comm.on_all(lambda index=index: self._read_fields(index))  # type: ignore[misc]
            for component, each in zip(self._stage.components, stored, strict=True):
                fields.set_spectrum(
                    component, fields.transform(self._order.to_plan(each)[fields.grid.region], component)
                )
            self._gridded.append(stored if self._comm.rank == 0 else np.zeros(0))
            (own := np.zeros(3))[self._order.axes] = speeds[index]
            stations.append(Station(Point(self._stage.read(), own, float(values[index])), kind, complex(rates[index])))
        return stations

    def _read_fields(self, index: int) -> np.ndarray:
        with files.opened(self._path, "branch") as file:
            return np.asarray(file[f"fields/{index}"][:])

    def _read_table(self) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
        with files.opened(self._path, "branch") as file:
            record = json.loads(file.attrs["record"])
            differing = [key for key, value in self._record.items() if record[key] != value]
            for name, points in self._points.items():
                stored = file[name][:] if name in file else np.zeros(0)
                if stored.shape != points.shape or abs(stored - points).max() > 1e-12 * abs(points).max():
                    differing.append("grid")
            if differing:
                raise ProblemError(
                    f"{self._path} is of another branch: it differs in its {differing[0]}. Give another path."
                )
            return record["kinds"], file["parameter"][:], file["rates"][:], file["speeds"][:]
