"""Measurements of the state: expressions, quantities, residuals and checks."""
