"""FC-Gram numerics: Fourier continuation of a line of equally spaced values. Needs numpy alone."""
