"""Derivatives of a run, by its adjoint in JAX."""
