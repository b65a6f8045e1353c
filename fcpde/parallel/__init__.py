"""Launchers, communicators, the limits of the machine, and which rank holds what."""
