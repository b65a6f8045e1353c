"""The compiled back end: the passes of a stage as vectorised machine code.

Each pass works on several planes or modes at a time, one in each *lane* of the processor's vectors: 8 with AVX-512,
4 with AVX2 and 2 on ARM. FCPDE_LANES overrides that width.

- The pass over planes takes a *slab*, a plane in each lane: inverse 2-D FFTs, one kernel for all the products, and
  forward FFTs.
- The pass over lines takes a *tile*, a mode in each lane: transforms, the stage's sum, the solve, and the next forms.

The two meet in one array, which the ranks of a machine share. Results do not depend on the number of threads. Without
joined solves, a step allocates nothing of a field's size. For a solver that the kernels do not know, they stop at the
right sides, and call it.
"""
