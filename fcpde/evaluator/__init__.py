"""Run a Plan. A stage is one pass over planes and one over lines; nothing here imports sympy."""
