"""A system without dt in a box with corners, some of whose wall conditions are deferred.

Each sweep ends with the border. There are no blocks, which would not keep the slopes that the conditions read.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from fcpde.core.fields import Spectra
from fcpde.core.solver import Solver
from fcpde.core.system import SystemSolver
from fcpde.discretisations.tensor.deferred import FaceBorder, swept
from fcpde.discretisations.tensor.face_data import Faces
from fcpde.discretisations.tensor.fields import TensorFields
from fcpde.plan.records import Deferred, System


class BorderedSystem(SystemSolver):
    border: FaceBorder

    def __init__(
        self, fields: TensorFields, system: System, members: Sequence[Solver[Any]], conditions: Sequence[Deferred]
    ) -> None:
        super().__init__(system, members)
        self.border = FaceBorder(conditions, fields)
        order = {component: index for index, solver in enumerate(members) for component in solver.solve.components}
        reads_ahead = any(order[term.inner.source] >= order[term.target] for term in system.coupling.terms)
        self.is_direct = not (system.has_other_terms or reads_ahead)
        self.refuse_nonlinear(conditions)

    def build(self) -> None:
        tables = [solver.tables(0.0) for solver in self.members]
        self.border.find_responses(functools.partial(_response, self.system.coupling.solves, self.members, tables))


def _response(
    numbers: Sequence[int],
    members: Sequence[Solver[Any]],
    tables: Sequence[Any],
    rights: Spectra,
    data: Mapping[int, Faces],
) -> Spectra:
    """Of one sweep. It takes no right sides."""
    fields = members[0].fields
    found = dict.fromkeys(range(len(fields.plan.components)), fields.zero_spectrum())
    for number, solver, own in zip(numbers, members, tables, strict=True):
        found = swept(solver, own, data.get(number, {}), found)
    return found
