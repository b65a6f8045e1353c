"""Turn traced Python functions into cached, explicitly vectorised machine code.

A kernel is a Python function that runs once, on the values of `fcpde.backends.llvm.jit.values`. Python loops
unroll; `loop` and `when` become control flow in the kernel.
"""
