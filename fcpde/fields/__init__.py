"""Fields between their spectra and the grid, and a Plan's terms on them, in numpy."""
