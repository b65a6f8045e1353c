"""Take an object apart into its numbers and its structure, and build its twin from other numbers."""

import copy
import functools
import types
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from fcpde.twins import HasTwin

# From the scalars, the arrays, and the twins that have been built so far by the ids of their originals.
Builder = Callable[[Any, Sequence[Any], dict[int, Any]], Any]


class Tables:
    """The `scalars` and `arrays` of floats in a value. One program serves all values with the same `structure`.

    All else is structure: whole numbers, truth values, the shapes of the arrays, and floats that are 0.
    """

    def __init__(self, value: Any) -> None:
        self.arrays: list[np.ndarray] = []
        self._scalars: list[float] = []
        self._seen: dict[int, int] = {}
        self._structure: list[Any] = []
        self._build = self._taken(value)
        self.scalars = np.array(self._scalars, dtype=float)
        self.structure = tuple(self._structure)

    def twin(self, scalars: Any, arrays: Sequence[Any]) -> Any:
        return self._build(scalars, arrays, {})

    def _taken(self, value: Any) -> Builder:
        self._structure.append(type(value))
        if isinstance(value, HasTwin):
            return self._object(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, float) and value != 0:
            return self._scalar(value)
        if isinstance(value, dict):
            self._structure.append(tuple(value))
            return self._composed(lambda *parts: dict(zip(value, parts, strict=True)), list(value.values()))
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return self._composed(type(value), value)
        if isinstance(value, list | tuple):
            return self._composed(lambda *parts: type(value)(parts), value)
        if isinstance(value, functools.partial):
            return self._composed(functools.partial, [value.func, *value.args])
        if isinstance(value, types.MethodType):
            return self._composed(types.MethodType, [value.__func__, value.__self__])
        self._structure.append(_hashable(value))
        return lambda *_: value

    def _composed(self, compose: Callable[..., Any], parts: Sequence[Any]) -> Builder:
        self._structure.append(len(parts))
        builders = [self._taken(part) for part in parts]
        return lambda *numbers: compose(*(build(*numbers) for build in builders))

    def _scalar(self, value: float) -> Builder:
        index = len(self._scalars)
        self._scalars.append(value)
        return lambda scalars, *_: scalars[index]

    def _array(self, value: np.ndarray) -> Builder:
        self._structure += value.shape, value.dtype
        if value.dtype.kind not in "fc":
            self._structure.append(value.tobytes())
            return lambda *_: value
        if value.ndim == 0 and value.dtype.kind == "f":
            return self._scalar(float(value))
        index = len(self.arrays)
        self.arrays.append(value)
        return lambda _, arrays, __: arrays[index]

    def _object(self, original: HasTwin) -> Builder:
        """Objects that are shared have one twin."""
        key = id(original)
        if key in self._seen:
            self._structure.append(self._seen[key])
            return lambda _, __, twins: twins[key]
        self._seen[key] = len(self._seen)
        attributes = self._taken(dict(sorted(original.for_twin().items())))

        def build(scalars: Any, arrays: Sequence[Any], twins: dict[int, Any]) -> HasTwin:
            twin = twins[key] = copy.copy(original)
            for name in original.left_out():
                vars(twin).pop(name, None)
            vars(twin).update(attributes(scalars, arrays, twins), original=original)
            return twin

        return build


def _hashable(value: Any) -> Hashable:
    if isinstance(value, slice):
        return value.start, value.stop, value.step
    return value
