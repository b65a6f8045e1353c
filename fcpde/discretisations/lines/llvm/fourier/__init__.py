"""The line kernels of Fourier lines, and of the direct solver."""
