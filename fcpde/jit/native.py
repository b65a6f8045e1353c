"""Compile LLVM text for this processor, keep the machine code on disk, and load it."""

import functools
import hashlib
import threading
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from fcpde.jit.processor import FEATURES, NAME, TRIPLE
from fcpde.locations import cache_folder, read_if_private, write_if_possible

_CHECKSUM_BYTES = 32
_lock = threading.Lock()
# An engine owns the memory that its code runs from, so none is ever dropped.
_loaded: dict[str, tuple[int, Any]] = {}


@functools.cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(TRIPLE)


def _new_machine() -> Any:
    return _target().create_target_machine(cpu=NAME, features=FEATURES, opt=2, jit=True)


def _compile(text: str) -> bytes:
    machine = _new_machine()
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    # The kernels are vectorised and unrolled already; a full pipeline would only take longer.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_loop_rotate_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2)))
    return bytes(machine.emit_object(module))


def _machine_code(key: str, text: str) -> bytes:
    def checksum(code: bytes) -> bytes:
        return hashlib.sha256(key.encode() + code).digest()

    path = cache_folder("kernels") / f"{key}.bin"
    stored = read_if_private(path)
    code = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != checksum(code):
        code = _compile(text)
        write_if_possible(path, checksum(code) + code)
    return code


def address_of(text: str) -> int:
    """The address of the function `kernel` that the text defines."""
    with _lock:
        key = hashlib.sha256(repr((llvmlite.__version__, TRIPLE, NAME, FEATURES, text)).encode()).hexdigest()[:40]
        if key not in _loaded:
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(_machine_code(key, text)))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address("kernel"), engine
        return _loaded[key][0]
