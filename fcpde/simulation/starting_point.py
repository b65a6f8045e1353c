"""Tell a script's simulations apart by how they start, so that each finds its own checkpoint."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcpde.core.fields import Fields
from fcpde.errors import ProblemError
from fcpde.output import checkpoint_file, files

# Sums differ by round-off on another number of ranks. This is a share of the field's own norm.
SAME_FIELDS = 1e-9


@dataclass(frozen=True)
class StartingPoint:
    """A hash of the problem, grid and parameters; and for each component its norm and a weighted sum."""

    problem: str
    norms: list[float]
    sums: list[float]

    def matches(self, other: "StartingPoint | None") -> bool:
        if other is None or other.problem != self.problem:
            return False
        differences = np.subtract([self.norms, self.sums], [other.norms, other.sums])
        return bool((abs(differences) <= SAME_FIELDS * np.array(self.norms)).all())


def starting_point(header: files.Header, fields: Fields, digests: dict[str, list[str]]) -> StartingPoint:
    count = fields.plan.evolved_count
    squares, sums = fields.comm.sum([fields.checksum(component) for component in range(count)]).T
    domain = header.compilation.problem.domain
    declaration = [digests, repr(domain), fields.plan.components[:count], header.parameters.by_name]
    problem = hashlib.sha256(json.dumps(declaration, sort_keys=True).encode()).hexdigest()[:32]
    return StartingPoint(problem, np.sqrt(squares).tolist(), sums.tolist())


def stored_starting_point(path: Path) -> StartingPoint | None:
    try:
        with files.opened(path, "checkpoint") as file:
            stored = checkpoint_file.read_record(file).get("starting_point")
    except ProblemError:
        return None
    return stored and StartingPoint(**stored)
