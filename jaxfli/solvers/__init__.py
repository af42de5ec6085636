"""Solvers of equations. They know nothing of orbits."""
