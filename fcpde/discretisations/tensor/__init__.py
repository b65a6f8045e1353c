"""Ducts and cavities: boxes with several walled axes, in a tensor product of one basis for each axis."""
