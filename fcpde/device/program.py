"""Compile a function of a twin once, and hand the program each call's tables."""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from fcpde.arrays import Function
from fcpde.device.devices import Devices
from fcpde.device.tables import Tables
from fcpde.device.tracer import JaxTracer

# The scalars and the arrays of some `Tables`, on the devices.
Uploaded = tuple[Any, list[Any]]
# The executables that were used last. A simulation and its gradient have about ten.
MOST_KEPT = 32
_executables: dict[Hashable, Any] = {}


class Number(NamedTuple):
    """Stands for one of the numbers of a call."""

    position: int


@dataclass(frozen=True)
class Source:
    """A call that makes tables on the host."""

    function: Function
    arguments: tuple[Hashable, ...] = ()

    def arguments_for(self, numbers: Sequence[float]) -> tuple[Hashable, ...]:
        return tuple(numbers[given.position] if isinstance(given, Number) else given for given in self.arguments)


class Loaded(NamedTuple):
    """What a source has made of some arguments."""

    arguments: tuple[Hashable, ...]
    tables: Tables
    uploaded: Uploaded


class _Compiled(NamedTuple):
    executable: Any
    errors: list[tuple[Callable[..., Exception], int]]


def _executable(lowered: Any) -> Any:
    """A new simulation of a known problem on a known grid need only be traced."""
    text = lowered.as_text()
    # The text does not say which function of the host it calls.
    if "callback" in text:
        return lowered.compile()
    key = hashlib.sha256(text.encode()).digest(), lowered.in_tree, lowered.out_tree
    _executables[key] = executable = _executables.pop(key, None) or lowered.compile()
    if len(_executables) > MOST_KEPT:
        del _executables[next(iter(_executables))]
    return executable


class Program:
    """It runs `function(twin, numbers, *inputs)`, where the twin is that of the `owner`, and the numbers are floats.

    Tracing finds the `sources`: the methods marked `on_host` that the function calls. They are called again only when
    their arguments change, or after a `reset`. The `donated` inputs are used up, and their memory holds the results.
    """

    is_differentiated = False

    def __init__(self, function: Function, owner: object, devices: Devices, donated: Sequence[int] = ()) -> None:
        self._function = function
        self._devices = devices
        # The tables and the numbers come before the inputs.
        self._donated = [2 + position for position in donated]
        self.sources = [Source(lambda: owner)]
        self.loaded: dict[Source, Loaded] = {}
        self._compiled: dict[Hashable, _Compiled] = {}
        self._latest: _Compiled | None = None

    @property
    def executable(self) -> Any:
        """JAX's, of the last call. It can tell its text, its memory and its cost."""
        assert self._latest is not None
        return self._latest.executable

    @property
    def is_compiled(self) -> bool:
        """For the tables that are loaded."""
        return self._latest is not None

    @property
    def memory_needed(self) -> int:
        """The bytes on each device."""
        use = self.executable.memory_analysis()
        return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes - use.alias_size_in_bytes

    def reset(self) -> None:
        """Call after the values of the parameters have changed."""
        self.loaded.clear()

    def __call__(self, numbers: Sequence[float], *inputs: Any) -> Any:
        results, failure = self.start(numbers, *inputs)
        self.check(failure)
        return results

    def start(self, numbers: Sequence[float], *inputs: Any) -> tuple[Any, Any]:
        """The results, and what `check` needs. The devices may still be at work on both."""
        with jax.enable_x64():
            self.compile(numbers, *inputs)
            return self.executable(self._uploads(), np.array(numbers, dtype=float), *inputs)

    def check(self, failure: Any) -> None:
        assert self._latest is not None
        if self._latest.errors:
            number, *values = np.asarray(failure).tolist()
            if number:
                error, count = self._latest.errors[int(number) - 1]
                raise error(*values[:count])

    def compile(self, numbers: Sequence[float], *inputs: Any) -> None:
        """Load the tables for a call, and compile the program unless it has been for tables of their structure."""
        self.load(numbers)
        while self._latest is None:
            shapes = tuple(map(np.shape, jax.tree.leaves(inputs)))
            key = shapes, *(self.loaded[source].tables.structure for source in self.sources)
            self._latest = self._compiled.get(key) or self._compiled_anew(numbers, inputs)
            if self._latest is not None:
                self._compiled[key] = self._latest

    def load(self, numbers: Sequence[float]) -> None:
        for source in self.sources:
            self._load(source, numbers)

    def _load(self, source: Source, numbers: Sequence[float]) -> Loaded:
        arguments = source.arguments_for(numbers)
        before = self.loaded.get(source)
        if before is not None and before.arguments == arguments:
            return before
        tables = Tables(source.function(*arguments))
        kept = dict(zip(map(id, before.tables.arrays), before.uploaded[1], strict=True)) if before else {}
        # Tracing a program has no say in these.
        with jax.ensure_compile_time_eval():
            uploaded = [
                kept[id(array)] if id(array) in kept else self._devices.upload(array) for array in tables.arrays
            ]
            self.loaded[source] = Loaded(arguments, tables, (self._devices.upload(tables.scalars), uploaded))
        if before is None or before.tables.structure != tables.structure:
            self._latest = None
        return self.loaded[source]

    def _uploads(self) -> list[Uploaded]:
        return [self.loaded[source].uploaded for source in self.sources]

    def _compiled_anew(self, numbers: Sequence[float], inputs: Sequence[Any]) -> _Compiled | None:
        """None if tracing has found further sources, which must be arguments of the program too."""
        known = len(self.sources)
        tracer = JaxTracer(self._devices, self.is_differentiated)

        def bound(uploads: Sequence[Uploaded], traced_numbers: Any, *inputs: Any) -> tuple[Any, Any]:
            separate_numbers = list(traced_numbers)
            twins = {source: self._twin(source, own) for source, own in zip(self.sources, uploads, strict=False)}
            tracer.given = functools.partial(self._given, twins, numbers, separate_numbers)
            return self._function(twins[self.sources[0]], separate_numbers, *inputs), tracer.failure

        jitted = jax.jit(self._whole(bound), donate_argnums=self._donated, keep_unused=True)
        with jax.enable_x64(), tracer.in_force():
            traced = jitted.trace(self._uploads(), np.array(numbers, dtype=float), *inputs)
            if len(self.sources) > known:
                return None
            return _Compiled(_executable(traced.lower()), tracer.errors)

    def _whole(self, bound: Function) -> Function:
        """What is compiled, from the function of the uploaded tables, the numbers and the inputs."""
        return bound

    def _given(
        self,
        twins: dict[Source, Any],
        numbers: Sequence[float],
        traced_numbers: Sequence[Any],
        method: Function,
        arguments: Sequence[Any],
    ) -> Any:
        """The twin of what a method of an original makes."""
        positions = {id(number): Number(position) for position, number in enumerate(traced_numbers)}
        source = Source(method, tuple(positions.get(id(argument), argument) for argument in arguments))
        if source in twins:
            return twins[source]
        if source not in self.sources:
            self.sources.append(source)
        # This trace will be thrown away.
        return self._twin(source, self._load(source, numbers).uploaded)

    def _twin(self, source: Source, uploaded: Uploaded) -> Any:
        tables = self.loaded[source].tables
        scalars, padded = uploaded
        unpadded = [self._devices.unpadded(own, array.shape) for own, array in zip(padded, tables.arrays, strict=True)]
        return tables.twin(scalars, unpadded)


class Programs:
    """All that read the tables of one simulation."""

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self._programs: weakref.WeakSet[Program] = weakref.WeakSet()

    def add(self, function: Function, owner: object, kind: Callable[..., Any] = Program, **options: Any) -> Any:
        """A new one, which its caller must keep."""
        program = kind(function, owner, self._devices, **options)
        self._programs.add(program)
        return program

    def reset(self) -> None:
        for program in self._programs:
            program.reset()
