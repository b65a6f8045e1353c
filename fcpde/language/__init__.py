"""What the user declares, in sympy: domains, fields, equations and wall conditions."""
