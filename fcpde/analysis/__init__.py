"""Linear stability from the same declaration: eigenmodes, and the onset of instability."""
