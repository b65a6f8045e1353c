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

import functools
import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fcpde.compiler.digest import problem_digests
from fcpde.core.axis_order import AxisOrder
from fcpde.discretisations.choose import method_of_unnamed_branch
from fcpde.errors import ProblemError
from fcpde.language.problem import Problem
from fcpde.output import files, transaction
from fcpde.parallel.launcher import find_communicator
from fcpde.simulation.setup import DEFAULT
from fcpde.steady.continuation import Station
from fcpde.steady.equations import SteadyEquations
from fcpde.steady.gridded import Gridded
from fcpde.steady.point import Point


def method_of(path: Any, problem: Problem) -> dict[str, str]:
    """The options of a `Simulation` with which a branch was begun."""

    def stored() -> dict[str, str] | None:
        with files.opened(files.as_path(path), "branch") as file:
            return json.loads(file.attrs["record"]).get("method")

    unnamed = {"dealias": "filter", "discretisation": method_of_unnamed_branch(problem.domain)}
    return find_communicator(None).on_all(stored) or unnamed


class BranchFile:
    """All ranks call each method together."""

    def __init__(self, path: Path, equations: SteadyEquations, method: Mapping[str, str]) -> None:
        self._method = {"dealias": DEFAULT.dealias, "discretisation": DEFAULT.discretisation, **method}
        self._path = path
        self._stage = equations.stage
        self._comm = equations.comm
        parts = self._stage.parts
        self._order = AxisOrder(self._stage.plan.axes)
        self._header = files.Header(parts.compilation, "none", parts.parameters)
        problem = parts.compilation.problem
        others = {str(symbol): value for symbol, value in problem.parameters.items() if symbol != equations.parameter}
        self._record: dict[str, Any] = {
            "parameter": str(equations.parameter),
            "other parameters": others,
            "equations and wall conditions": problem_digests(problem, parts.compilation),
            "components": [parts.plan.components[component] for component in self._stage.components],
        }
        self._points = {self._order.names[axis]: self._order.bases[axis].coordinates() for axis in self._order.axes}
        self._gridded: list[np.ndarray] = []

    def _keep(self, fields: np.ndarray) -> None:
        """Only the first rank writes, and needs the values."""
        if self._comm.rank:
            fields = np.zeros(0)
        self._gridded.append(fields)

    def write(self, stations: Sequence[Station], quantities: Mapping[str, Sequence[np.ndarray]]) -> None:
        for station in stations[len(self._gridded) :]:
            self._stage.write(station.point.v)
            values = Gridded.of(self._stage.fields, self._stage.components).values
            self._keep(np.array(list(map(self._order.to_user, values.values()))))

        def store() -> None:
            with files.write_errors(self._path), transaction.creating(self._path) as file:
                files.write_header(file, "branch", self._header, uuid.uuid4().hex)
                kinds = [station.kind for station in stations]
                record = self._record | {"kinds": kinds, "quantities": list(quantities), "method": self._method}
                file.attrs["record"] = json.dumps(record)
                file["parameter"] = [station.point.value for station in stations]
                file["rates"] = [station.rate for station in stations]
                file["speeds"] = [station.point.speeds[self._order.axes] for station in stations]
                for name, points in self._points.items():
                    file[name] = points
                for index, values in enumerate(quantities.values()):
                    file[f"quantities/{index}"] = np.array(values)
                for index, fields in enumerate(self._gridded):
                    file.create_dataset(f"fields/{index}", data=fields, fletcher32=True)

        self._comm.on_root(store)

    def read(self, check_room: Callable[[int], None]) -> list[Station]:
        """`check_room` is given the number of points before any is read."""
        fields = self._stage.fields
        stations = []
        kinds, values, rates, speeds = self._comm.on_all(self._read_table)
        check_room(len(kinds))
        for index, kind in enumerate(kinds):
            stored = self._comm.on_all(functools.partial(self._read_fields, index))
            for component, whole in zip(self._stage.components, stored, strict=True):
                own = self._order.to_plan(whole)[fields.grid.region]
                fields.set_spectrum(component, fields.transform(own, component))
            self._keep(stored)
            point = Point(self._stage.read(), value=float(values[index]))
            point.speeds[self._order.axes] = speeds[index]
            stations.append(Station(point, kind, complex(rates[index])))
        return stations

    def _read_fields(self, index: int) -> np.ndarray:
        with files.opened(self._path, "branch") as file:
            return file[f"fields/{index}"][:]

    def _read_table(self) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
        with files.opened(self._path, "branch") as file:
            record = json.loads(file.attrs["record"])
            differing = [key for key, value in self._record.items() if record[key] != value]
            for name, points in self._points.items():
                stored = np.asarray(file.get(name, []))
                if stored.shape != points.shape or abs(stored - points).max() > 1e-12 * abs(points).max():
                    differing.append("grid")
            if differing:
                raise ProblemError(
                    f"{self._path} is of another branch: it differs in its {differing[0]}. Give another path."
                )
            return record["kinds"], file["parameter"][:], file["rates"][:], file["speeds"][:]
