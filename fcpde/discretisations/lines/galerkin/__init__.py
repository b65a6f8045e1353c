"""The Galerkin method between two walls."""
