"""The values that a kernel computes with: integers, and vectors of real or complex numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

from fcpde.jit.processor import LANES
from fcpde.jit.trace import current, literal

VECTOR = f"<{LANES} x double>"
_MASK = f"<{LANES} x i1>"


@dataclass(frozen=True)
class Int:
    name: str

    def __str__(self) -> str:
        return self.name

    def _apply(self, operation: str, other: "Index") -> "Int":
        return Int(current().value(f"{operation} i64 {self}, {other}"))

    def __add__(self, other: "Index") -> "Int":
        return self._apply("add", other)

    def __sub__(self, other: "Index") -> "Int":
        return self._apply("sub", other)

    def __rsub__(self, other: int) -> "Int":
        return Int(str(other)) - self

    def __mul__(self, other: "Index") -> "Int":
        return self._apply("mul", other)

    def __mod__(self, other: "Index") -> "Int":
        return self._apply("urem", other)

    def __floordiv__(self, other: "Index") -> "Int":
        return self._apply("udiv", other)

    def minimum(self, other: "Index") -> "Int":
        current().declare("declare i64 @llvm.smin.i64(i64, i64)")
        return Int(current().value(f"call i64 @llvm.smin.i64(i64 {self}, i64 {other})"))

    __radd__ = __add__
    __rmul__ = __mul__


Index = Int | int


@dataclass(frozen=True)
class Real:
    name: str

    def __str__(self) -> str:
        return f"{VECTOR} {self.name}"

    @staticmethod
    def of(value: "Real | float") -> "Real":
        if isinstance(value, Real):
            return value
        return Real("<" + ", ".join([f"double {literal(value)}"] * LANES) + ">")

    def _apply(self, operation: str, other: "Real | float") -> "Real":
        return Real(current().value(f"{operation} contract {self}, {Real.of(other).name}"))

    def __add__(self, other: "Real | float") -> "Real":
        return self._apply("fadd", other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self._apply("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._apply("fdiv", other)

    def __rtruediv__(self, other: float) -> "Real":
        return Real.of(other) / self

    def __neg__(self) -> "Real":
        return Real(current().value(f"fneg contract nsz {self}"))

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class Complex:
    re: Real
    im: Real

    @staticmethod
    def zero() -> "Complex":
        return Complex(Real.of(0.0), Real.of(0.0))

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __mul__(self, other: "Complex | Real | float") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def times_i(self) -> "Complex":
        return Complex(-self.im, self.re)

    def conjugate(self) -> "Complex":
        return Complex(self.re, -self.im)

    def swapped(self) -> "Complex":
        return Complex(self.im, self.re)


Number = TypeVar("Number", Real, Complex)


def total(values: Sequence[Number]) -> Number:
    """Unlike `sum`, it traces no addition of 0. Only a complex sum may be empty."""
    return sum(values[1:], values[0]) if values else cast(Number, Complex.zero())


def choose(comparison: str, left: Real, right: Real, yes: Real, no: Real) -> Real:
    """Lane by lane, `yes` where the LLVM `comparison` (oeq, olt, ...) holds and `no` elsewhere."""
    mask = current().value(f"fcmp {comparison} {left}, {right.name}")
    return Real(current().value(f"select {_MASK} {mask}, {yes}, {no}"))


def intrinsic(name: str, *arguments: Real) -> Real:
    function = f"{VECTOR} @llvm.{name}.v{LANES}f64"
    current().declare(f"declare {function}({', '.join([VECTOR] * len(arguments))})")
    return Real(current().value(f"call {function}({', '.join(map(str, arguments))})"))


def call_by_lane(function: str, *arguments: Real) -> Real:
    """Apply a C function of doubles, given by its address, to each lane."""
    trace = current()
    result = "poison"
    for lane in range(LANES):
        scalars = [f"double {trace.value(f'extractelement {vector}, i32 {lane}')}" for vector in arguments]
        value = trace.value(f"call double {function}({', '.join(scalars)})")
        result = trace.value(f"insertelement {VECTOR} {result}, double {value}, i32 {lane}")
    return Real(result)


def _shuffle(first: Real, second: Real, lanes: Sequence[int]) -> Real:
    mask = ", ".join(f"i32 {lane}" for lane in lanes)
    return Real(current().value(f"shufflevector {first}, {second}, <{LANES} x i32> <{mask}>"))


# The distances between the lanes that meet in each round of a transpose or a sum.
_DISTANCES = [2**power for power in range(LANES.bit_length() - 1)]


def _transpose(rows: Sequence[Real]) -> list[Real]:
    """Each round swaps one bit of the lane's index with that bit of the row's."""
    result = list(rows)
    for bit in _DISTANCES:
        lanes = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
        result = [
            _shuffle(result[row & ~bit], result[row | bit], [lane + (row & bit) for lane in lanes])
            for row in range(LANES)
        ]
    return result


def lane_sum(value: Real) -> Real:
    """The sum of the lanes, in every lane."""
    for bit in _DISTANCES:
        value += _shuffle(value, value, [lane ^ bit for lane in range(LANES)])
    return value


def is_above(left: Real, right: Real) -> Int:
    """1 or 0, from the first lanes."""
    trace = current()
    mask = trace.value(f"fcmp ogt {left}, {right.name}")
    return Int(trace.value(f"zext i1 {trace.value(f'extractelement {_MASK} {mask}, i32 0')} to i64"))


def transpose(rows: Sequence[Complex]) -> list[Complex]:
    """Exchange the lane index of LANES vectors with their position in the list."""
    parts = _transpose([row.re for row in rows]), _transpose([row.im for row in rows])
    return [Complex(re, im) for re, im in zip(*parts, strict=True)]


def loop(start: Index, stop: Index | None = None) -> Iterator[Int]:
    """`for i in loop(n)` traces its body once, as a loop in the kernel."""
    if stop is None:
        stop = start
        start = 0
    trace = current()
    counter = trace.value("alloca i64", at_entry=True)
    label = trace.new_name()
    trace.statement(f"store i64 {start}, ptr {counter}\nbr label %{label}.test\n{label}.test:")
    index = Int(trace.value(f"load i64, ptr {counter}"))
    more = trace.value(f"icmp slt i64 {index}, {stop}")
    trace.statement(f"br i1 {more}, label %{label}.body, label %{label}.end\n{label}.body:")
    yield index
    trace.statement(f"store i64 {index + 1}, ptr {counter}\nbr label %{label}.test\n{label}.end:")


def blocks(count: int, size: int) -> Iterator[tuple[Index, int]]:
    """The start and the length of each block of `count` things: a `loop` over the whole blocks, and then the rest."""
    whole, rest = divmod(count, size)
    for index in loop(whole):
        yield index * size, size
    if rest:
        yield count - rest, rest


def when(count: Int) -> Iterator[Int]:
    """`for _ in when(n)` runs its body once if n is positive."""
    return loop(count.minimum(1))
