"""What the compiler hands to the evaluator: frozen records with no sympy in them."""
