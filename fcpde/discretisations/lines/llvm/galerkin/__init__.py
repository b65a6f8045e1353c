"""The line kernels of Galerkin lines, and of their solver."""
