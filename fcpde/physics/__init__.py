"""Wall shorthands and MHD densities. No other package names any physics."""
