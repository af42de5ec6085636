"""Files: points to start from, the store of a scan, and exports. Nothing here needs JAX."""
