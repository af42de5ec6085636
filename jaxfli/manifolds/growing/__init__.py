"""Manifolds grown from eigenvectors: the classical method, which owes nothing to the FLI."""
