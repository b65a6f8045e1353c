"""Typed pointers for kernels, and the aligned arrays that they point into."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from fcpde.jit.processor import LANES
from fcpde.jit.trace import current, literal
from fcpde.jit.values import VECTOR, Complex, Index, Int, Real, loop

CELL_BYTES = 16 * LANES
CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    size = math.prod(shape)
    alignment = max(CELL_BYTES, CACHE_LINE_BYTES)
    raw = np.zeros(size + alignment // 8)
    start = -raw.ctypes.data % alignment // 8
    return raw[start : start + size].reshape(shape)


@dataclass(frozen=True)
class Pointer:
    """An address. Adding n moves it by n items. Nothing checks the bounds."""

    name: str
    item_bytes: ClassVar[int] = 8

    @classmethod
    def local(cls, count: int) -> Self:
        """Room for `count` items on the stack. Those that are only indexed by constants stay in registers."""
        size = count * cls.item_bytes
        return cls(current().value(f"alloca [{size} x i8], align {CELL_BYTES}", at_entry=True))

    def __add__(self, offset: Index) -> Self:
        step = f"[{self.item_bytes} x i8]"
        return type(self)(current().value(f"getelementptr {step}, ptr {self.name}, i64 {offset}"))

    def unless_negative(self, flag: Int, other: Self) -> Self:
        """This address, or `other` if the flag is negative."""
        negative = current().value(f"icmp slt i64 {flag}, 0")
        return type(self)(current().value(f"select i1 {negative}, ptr {other.name}, ptr {self.name}"))

    def prefetch(self) -> None:
        """Ask for the item here to be brought into L2. Any address is safe."""
        current().declare("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        for offset in range(0, self.item_bytes, CACHE_LINE_BYTES):
            line = Pointer(self.name) + offset // Pointer.item_bytes
            current().statement(f"call void @llvm.prefetch.p0(ptr {line.name}, i32 0, i32 2, i32 1)")


class Ints(Pointer):
    @staticmethod
    def constant(values: Iterable[int]) -> "Ints":
        return Ints(current().constants("i64", [str(int(value)) for value in values]))

    def __getitem__(self, index: Index) -> Int:
        return Int(current().value(f"load i64, ptr {(self + index).name}"))

    def fetch_and_add(self, step: Index) -> Int:
        return Int(current().value(f"atomicrmw add ptr {self.name}, i64 {step} monotonic"))


class Addresses(Pointer):
    def __getitem__(self, index: Index) -> "Doubles":
        return Doubles(current().value(f"load ptr, ptr {(self + index).name}"))


class Scalars(Pointer):
    """Doubles, each read into all lanes."""

    @staticmethod
    def constant(values: Iterable[float]) -> "Scalars":
        return Scalars(current().constants("double", [literal(value) for value in values]))

    def __getitem__(self, index: Index) -> Real:
        trace = current()
        scalar = trace.value(f"load double, ptr {(self + index).name}")
        first = trace.value(f"insertelement {VECTOR} poison, double {scalar}, i32 0")
        return Real(trace.value(f"shufflevector {VECTOR} {first}, {VECTOR} poison, <{LANES} x i32> zeroinitializer"))

    def complex_at(self, index: Index) -> Complex:
        """From a table of complex numbers."""
        return Complex(self[2 * index], self[2 * index + 1])


class Doubles(Pointer):
    """Doubles, read and written a vector at a time from any of them on. Only the first `count` lanes touch memory."""

    def load(self, index: Index, count: int = LANES) -> Real:
        trace = current()
        address = (self + index).name
        if count == LANES:
            return Real(trace.value(f"load {VECTOR}, ptr {address}, align 8"))
        part = trace.value(f"load <{count} x double>, ptr {address}, align 8")
        lanes = ", ".join(f"i32 {min(lane, count)}" for lane in range(LANES))
        zeros = f"<{count} x double> zeroinitializer"
        return Real(trace.value(f"shufflevector <{count} x double> {part}, {zeros}, <{LANES} x i32> <{lanes}>"))

    def store(self, index: Index, value: Real, count: int = LANES) -> None:
        trace = current()
        lanes = ", ".join(f"i32 {lane}" for lane in range(count))
        part = value.name
        if count < LANES:
            part = trace.value(f"shufflevector {value}, {VECTOR} poison, <{count} x i32> <{lanes}>")
        trace.statement(f"store <{count} x double> {part}, ptr {(self + index).name}, align 8")


class Reals(Pointer):
    item_bytes = 8 * LANES

    def __getitem__(self, index: Index) -> Real:
        return Real(current().value(f"load {VECTOR}, ptr {(self + index).name}, align {self.item_bytes}"))

    def store(self, index: Index, value: Real, past_cache: bool = False) -> None:
        hint = ", !nontemporal !{i32 1}" if past_cache else ""
        current().statement(f"store {value}, ptr {(self + index).name}, align {self.item_bytes}{hint}")

    __setitem__ = store


class Cells(Pointer):
    """Complex vectors. A cell is a vector of real parts, then one of imaginary parts."""

    item_bytes = CELL_BYTES

    def __getitem__(self, index: Index) -> Complex:
        parts = Reals((self + index).name)
        return Complex(parts[0], parts[1])

    def store(self, index: Index, value: Complex, past_cache: bool = False) -> None:
        parts = Reals((self + index).name)
        parts.store(0, value.re, past_cache)
        parts.store(1, value.im, past_cache)

    __setitem__ = store

    def copy_from(self, source: "Cells", count: int) -> None:
        for index in loop(count):
            self[index] = source[index]


def accumulator() -> Cells:
    """One cell, starting at zero, that the compiler keeps in registers across a loop."""
    cell = Cells.local(1)
    cell[0] = Complex.zero()
    return cell


def call(function: Pointer, *arguments: Pointer | Index) -> None:
    typed = [f"ptr {item.name}" if isinstance(item, Pointer) else f"i64 {item}" for item in arguments]
    current().statement(f"call void {function.name}({', '.join(typed)})")
