"""The loop over stages, and the choice of the step."""
