"""Kernels bound to their arrays, and the threads that run them over a range of items."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from fcpde.jit.memory import Addresses, Cells, Ints, Pointer, Scalars, aligned_zeros, call
from fcpde.jit.native import address_of
from fcpde.jit.processor import LANES
from fcpde.jit.trace import current, tracing
from fcpde.jit.values import Int, loop

AnyPointer = TypeVar("AnyPointer", bound=Pointer)
# Threads take items in chunks: enough of them that all finish together, and few enough that the counter costs nothing.
CHUNKS_PER_THREAD = 16
# Waking a thread costs about as much as a pass over this many values.
VALUES_PER_THREAD = 40_000


class Scope:
    """What a routine is traced with: the item that it works on, and its thread's workspace."""

    item = Int("%item")
    workspace = Cells("%workspace")

    def __init__(self) -> None:
        self.addresses: list[int] = []
        self.owners: list[Any] = []
        self._names: dict[int, str] = {}
        self.scratch_cells = 0
        self.argument_addresses = np.zeros(0, dtype=np.uint64)

    def scratch(self, count: int) -> Cells:
        """Cells that last as long as the call. A thread's stack has no room for many long lines."""
        self.scratch_cells += count
        return Cells("%scratch") + (self.scratch_cells - count)

    def address(self, address: int, owner: Any = None) -> Pointer:
        """Addresses are arguments, not part of the code, so the code can be cached."""
        if address not in self._names:
            trace = current()
            slot = trace.value(f"getelementptr ptr, ptr %addresses, i64 {len(self.addresses)}", at_entry=True)
            self._names[address] = trace.value(f"load ptr, ptr {slot}", at_entry=True)
            self.addresses.append(address)
            self.owners.append(owner)
        return Pointer(self._names[address])

    def callback(self, function: Callable[..., Any], result: Any = None, *arguments: Any) -> Pointer:
        """A Python function as one of C, with the given types of ctypes."""
        wrapped = ctypes.CFUNCTYPE(result, *arguments)(function)
        return self.address(ctypes.cast(wrapped, ctypes.c_void_p).value or 0, wrapped)

    def arguments(self, most: int) -> Addresses:
        """Those of the arrays that the `Pass` is called with, which may be others each time."""
        self.argument_addresses = np.zeros(most, dtype=np.uint64)
        return self.whole(Addresses, self.argument_addresses)

    def whole(self, kind: type[AnyPointer], array: np.ndarray) -> AnyPointer:
        assert array.flags.c_contiguous and array.itemsize == 8
        return kind(self.address(array.ctypes.data, array).name)

    def of_item(self, kind: type[AnyPointer], array: np.ndarray) -> AnyPointer:
        """array[item]"""
        return self.whole(kind, array) + self.item * (array[0].nbytes // kind.item_bytes)

    def scalars(self, values: np.ndarray) -> Scalars:
        """A table that never changes, so that it may be a copy."""
        return self.whole(Scalars, np.ascontiguousarray(values, dtype=float))


class Routine:
    """A compiled function of one item. It keeps the arrays that it uses alive."""

    def __init__(self, body: Callable[[Scope], None]) -> None:
        self.scope = Scope()
        with tracing("ptr %addresses, i64 %item, ptr %workspace, ptr noalias %scratch") as trace:
            body(self.scope)
        self._addresses = np.array(self.scope.addresses, dtype=np.uint64)
        self.entry = address_of(trace.text()), self._addresses.ctypes.data


@functools.cache
def _driver() -> Callable[..., None]:
    with tracing("ptr %entries, i64 %count, ptr %next, i64 %items, i64 %chunk, ptr %workspace, ptr %scratch") as trace:
        entries = Addresses("%entries")
        items = Int("%items")
        chunk = Int("%chunk")
        for _ in loop(items // chunk + 1):
            first = Ints("%next").fetch_and_add(chunk)
            for item in loop(first, (first + chunk).minimum(items)):
                for index in loop(Int("%count")):
                    call(entries[2 * index], entries[2 * index + 1], item, Scope.workspace, Cells("%scratch"))
        # Stores that went past the cache are not ordered like the others.
        trace.statement("fence seq_cst")
    pointer = ctypes.c_void_p
    integer = ctypes.c_int64
    # ctypes releases the GIL for the length of the call.
    signature = ctypes.CFUNCTYPE(None, pointer, integer, pointer, integer, integer, pointer, pointer)
    return signature(address_of(trace.text()))


class _Scratch(threading.local):
    """Each thread's own, which all routines share, so that it stays in the cache."""

    _count = 0
    _address = 0

    def address(self, count: int) -> int:
        if count > self._count:
            self._cells = aligned_zeros(count, 2, LANES)
            self._address = self._cells.ctypes.data
            self._count = count
        return self._address


_scratch = _Scratch()


@functools.cache
def _pool(helpers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(helpers, thread_name_prefix="fcpde")


# A forked process has none of the pool's threads.
os.register_at_fork(after_in_child=_pool.cache_clear)


class Pass:
    """Calling it runs all the routines on item 0, then on item 1, ..., with the items shared among threads."""

    def __init__(self, routines: Sequence[Routine], items: int, workspaces: Sequence[np.ndarray]) -> None:
        self._routines = tuple(routines)
        self._workspaces = workspaces[:items]
        self._entries = np.array([routine.entry for routine in routines], dtype=np.uint64)
        self._scratch_cells = max(routine.scope.scratch_cells for routine in routines)
        self._next = np.zeros(1, dtype=np.int64)
        chunk = max(1, items // (CHUNKS_PER_THREAD * len(workspaces)))
        shared = self._entries.ctypes.data, len(routines), self._next.ctypes.data, items, chunk
        self._arguments = [(*shared, workspace.ctypes.data) for workspace in self._workspaces]

    def _work(self, thread: int) -> None:
        _driver()(*self._arguments[thread], _scratch.address(self._scratch_cells))

    def __call__(self, *arrays: np.ndarray) -> None:
        """The arrays are the `arguments` of the first routine."""
        if arrays:
            assert all(array.flags.c_contiguous for array in arrays)
            self._routines[0].scope.argument_addresses[: len(arrays)] = [array.ctypes.data for array in arrays]
        self._next[0] = 0
        threads = len(self._workspaces)
        helpers = [_pool(threads - 1).submit(self._work, thread) for thread in range(1, threads)]
        try:
            if threads:
                self._work(0)
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()


def useful_threads(threads: int, values: int) -> int:
    return max(1, min(threads, values // VALUES_PER_THREAD))


def new_workspaces(cells: int, threads: int) -> list[np.ndarray]:
    return [aligned_zeros(cells, 2, LANES) for _ in range(threads)]
