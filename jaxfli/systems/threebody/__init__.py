"""The restricted three-body problem: its equations, charts and Lagrange points."""
