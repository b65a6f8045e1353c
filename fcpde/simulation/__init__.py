"""What the user runs: a Simulation, with its initial data, run loop and output."""
