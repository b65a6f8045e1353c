"""The numerics of one axis: its points, transforms, derivatives, quadrature and interpolation."""
