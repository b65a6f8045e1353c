"""The JAX back end: the array back end, traced into programs that run on a GPU or a CPU."""
