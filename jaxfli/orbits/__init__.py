"""Equilibria and periodic orbits."""
