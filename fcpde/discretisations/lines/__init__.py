"""Boxes with at most one walled axis: Fourier planes, and a line of coefficients for each of their modes."""
