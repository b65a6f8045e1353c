"""The command `fcpde`."""
