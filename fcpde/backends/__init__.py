"""Back ends, which hold the state and run the passes of a stage."""
