"""Keep BLAS, the library behind numpy's and scipy's matrices, to one thread while fcpde works.

BLAS would take all the cores, whatever `threads` is and however many ranks and jobs share them. Its threads spin while
they wait for each other, so on a busy machine they slow small matrices tenfold. Its round-off also depends on their
number. So fcpde's own threads share out the large passes, and BLAS gets its count back when a call returns.
"""

import contextlib
import functools
import importlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from types import MappingProxyType
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# The threads that each library had before the outermost limit, by its file.
_users_counts: ContextVar[Mapping[str, int]] = ContextVar("the user's BLAS threads", default=MappingProxyType({}))


@functools.cache
def _libraries(has_scipy: bool) -> ThreadpoolController:
    """The search takes milliseconds. scipy may bring a BLAS of its own, so there is another once that is imported."""
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def limited(threads: int) -> Iterator[None]:
    """Within it BLAS has so many threads, but no more than the user left it."""
    libraries = _libraries("scipy.linalg" in sys.modules)
    present = {library.filepath: library.num_threads for library in libraries.lib_controllers}
    users = present | dict(_users_counts.get())
    wanted = {path: min(threads, count) for path, count in users.items()}
    with contextlib.ExitStack() as stack:
        stack.callback(_users_counts.reset, _users_counts.set(users))
        # A count that another of the user's threads has lowered is for that thread to put back.
        if wanted != present:
            stack.enter_context(libraries.limit(limits=wanted))
        yield


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with limited(1):
            return function(*arguments, **options)

    return call


def on_one_thread_with_scipy(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that goes on to import scipy: a library can be limited only once it is loaded."""
    bound = on_one_thread(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        importlib.import_module("scipy.linalg")
        return bound(*arguments, **options)

    return call
