"""Grids, tiles, the store, and who runs the tiles."""
