"""Grids, the stream of their tiles, and who computes them; histories and sections."""
