"""Record the LLVM text of the function that is being traced."""

import contextlib
import struct
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

_current: ContextVar["Trace"] = ContextVar("trace")


def literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex().upper()


class Trace:
    """The text of one function, `void kernel(...)`. It never holds a name that a user chose."""

    def __init__(self, parameters: str) -> None:
        self._parameters = parameters
        self._globals: list[str] = []
        self._entry: list[str] = []
        self._body: list[str] = []
        self._names = 0

    def new_name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def statement(self, text: str) -> None:
        self._body.append(text)

    def value(self, text: str, at_entry: bool = False) -> str:
        name = f"%{self.new_name()}"
        lines = self._entry if at_entry else self._body
        lines.append(f"{name} = {text}")
        return name

    def declare(self, text: str) -> None:
        if text not in self._globals:
            self._globals.append(text)

    def constants(self, kind: str, items: Sequence[str]) -> str:
        name = f"@{self.new_name()}"
        listed = ", ".join(f"{kind} {item}" for item in items)
        self._globals.append(f"{name} = private constant [{len(items)} x {kind}] [{listed}], align 64")
        # Hiding the address keeps it in one register, instead of a 64-bit constant at each use.
        return self.value(f'call ptr asm "", "=r,0"(ptr {name})', at_entry=True)

    def text(self) -> str:
        # Without a frame pointer LLVM leaves spilled vectors unaligned.
        head = f'define void @kernel({self._parameters}) nounwind "frame-pointer"="all" "stackrealign" {{'
        return "\n".join([*self._globals, head, *self._entry, *self._body, "ret void", "}"])


def current() -> Trace:
    return _current.get()


@contextlib.contextmanager
def tracing(parameters: str) -> Iterator[Trace]:
    trace = Trace(parameters)
    token = _current.set(trace)
    try:
        yield trace
    finally:
        _current.reset(token)
