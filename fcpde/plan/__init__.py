"""What the compiler hands to the back ends: frozen records with no sympy in them."""
