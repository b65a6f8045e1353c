"""A hash of what a quantity measures, whatever the way that its expression is written."""

import hashlib

from fcpde.compiler.digest import expression_digest
from fcpde.diagnostics.quantities import Largest, Quantity
from fcpde.model.model import Model
from fcpde.output.averages import TimeAverage


def quantity_digest(quantity: Quantity, model: Model) -> str:
    """Files store this, so the recipe must never change."""
    parts: tuple[object, ...]
    if isinstance(quantity, TimeAverage):
        parts = "time average", quantity._since, quantity_digest(quantity._inner, model)
    elif isinstance(quantity, Largest):
        parts = "largest", quantity_digest(quantity._inner, model)
    else:
        # The dimensions that are left, and the positions along the others, tell means, slices and spectra apart.
        shape = quantity._shape(model)
        heights = [float(height) for height in shape.dimensions.get("height", ())]
        parts = expression_digest(quantity._expression), list(shape.dimensions), sorted(shape.position.items()), heights
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
