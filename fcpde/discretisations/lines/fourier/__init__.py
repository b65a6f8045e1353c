"""Fourier modes along the line: periodic boxes, and collocation between walls."""
