"""Turn traced Python functions into cached, explicitly vectorised machine code.

A kernel is a Python function that runs once, on the values of `fcpde.jit.values`. Python loops
unroll; `loop` and `when` become control flow in the kernel. Parameters, dt and addresses are arguments, and no name
that a user chose reaches the text. Code is cached under a hash of its text and the processor, with a checksum.
The cache may be deleted, damaged or read-only. Code that another user could have written is compiled again.

llvmlite compiles it. numba has no vector types to write the FFTs in, and compiles long kernels far more slowly.
"""
