"""How tables that change reach a traced program as its arguments, so that a change compiles nothing.

The program works on a *twin* of each object that holds such tables: a copy whose floats and arrays of floats are
traced. What depends on the parameters alone may be an attribute. What depends on the time or the step comes from a
method that is marked `on_host`.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

from fcpde.arrays import tracer

Method = TypeVar("Method", bound=Callable[..., Any])
Names = tuple[str, ...]


class HasTwin:
    """A twin has the attributes and cached properties of its `original`, but those named `host_only` in any class.

    Objects of other classes are shared with the twin, so they must never change.
    """

    host_only: Names = ()
    original: Any = None

    def for_twin(self) -> dict[str, Any]:
        """The attributes whose numbers are traced."""
        left_out = self.left_out()
        for owner in type(self).__mro__:
            for name, member in vars(owner).items():
                if isinstance(member, functools.cached_property) and name not in left_out:
                    getattr(self, name)
        return {name: value for name, value in vars(self).items() if name not in left_out}

    @classmethod
    def left_out(cls) -> set[str]:
        return {name for owner in cls.__mro__ for name in vars(owner).get("host_only", ())}


def on_host(method: Method) -> Method:
    """For a method whose result depends only on its arguments and the parameters. A twin asks its original.

    The only traced arguments that it may be given are the step and the times of its stages, just as they came.
    """

    @functools.wraps(method)
    def anywhere(self: HasTwin, *arguments: Any) -> Any:
        if self.original is None:
            return method(self, *arguments)
        return tracer.get().given(types.MethodType(method, self.original), arguments)

    return cast(Method, anywhere)
