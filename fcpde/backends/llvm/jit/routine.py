"""Kernels bound to their arrays, and the threads that run them over a range of items."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from fcpde.backends.llvm.jit.memory import Addresses, Cells, Ints, Pointer, aligned_zeros, call
from fcpde.backends.llvm.jit.native import address_of
from fcpde.backends.llvm.jit.processor import LANES
from fcpde.backends.llvm.jit.trace import current, tracing
from fcpde.backends.llvm.jit.values import Int, loop

AnyPointer = TypeVar("AnyPointer", bound=Pointer)
CHUNKS_PER_THREAD = 16


class Scope:
    """What a routine is traced with: the item that it works on, and its thread's workspace."""

    item = Int("%item")
    workspace = Cells("%workspace")

    def __init__(self) -> None:
        self.addresses: list[int] = []
        self.owners: list[Any] = []
        self._names: dict[int, str] = {}
        self.scratch_cells = 0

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

    def whole(self, kind: type[AnyPointer], array: np.ndarray) -> AnyPointer:
        assert array.flags.c_contiguous and array.itemsize == 8
        return kind(self.address(array.ctypes.data, array).name)

    def each(self, kind: type[AnyPointer], array: np.ndarray) -> AnyPointer:
        """array[item]"""
        return self.whole(kind, array) + self.item * (array[0].nbytes // kind.item_bytes)


class Routine:
    """A compiled function of one item. It keeps the arrays that it uses alive."""

    def __init__(self, body: Callable[[Scope], None]) -> None:
        self._scope = Scope()
        with tracing("ptr %addresses, i64 %item, ptr %workspace, ptr noalias %scratch") as trace:
            body(self._scope)
        self.scratch_cells = self._scope.scratch_cells
        self._addresses = np.array(self._scope.addresses, dtype=np.uint64)
        self.entry = address_of(trace.text()), self._addresses.ctypes.data


@functools.cache
def _driver() -> Callable[..., None]:
    with tracing("ptr %entries, i64 %count, ptr %next, i64 %items, i64 %chunk, ptr %workspace, ptr %scratch") as trace:
        entries, items, chunk = Addresses("%entries"), Int("%items"), Int("%chunk")
        for _ in loop(items // chunk + 1):
            first = Ints("%next").fetch_and_add(chunk)
            for item in loop(first, (first + chunk).minimum(items)):
                for index in loop(Int("%count")):
                    call(entries[2 * index], entries[2 * index + 1], item, Scope.workspace, Cells("%scratch"))
        # Stores that went past the cache are not ordered like the others.
        trace.statement("fence seq_cst")
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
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
        self.routines, self.items, self._workspaces = tuple(routines), items, workspaces[:items]
        self._entries = np.array([routine.entry for routine in routines], dtype=np.uint64)
        self._scratch_cells = max(routine.scratch_cells for routine in routines)
        self._next = np.zeros(1, dtype=np.int64)
        chunk = max(1, items // (CHUNKS_PER_THREAD * len(workspaces)))
        shared = self._entries.ctypes.data, len(routines), self._next.ctypes.data, items, chunk
        self._arguments = [(*shared, workspace.ctypes.data) for workspace in self._workspaces]

    def _work(self, thread: int) -> None:
        _driver()(*self._arguments[thread], _scratch.address(self._scratch_cells))

    def __call__(self) -> None:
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


def new_workspaces(cells: int, threads: int) -> list[np.ndarray]:
    return [aligned_zeros(cells, 2, LANES) for _ in range(threads)]
