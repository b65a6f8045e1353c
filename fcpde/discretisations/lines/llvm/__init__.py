"""The compiled back end: the passes of a stage as vectorised machine code."""
