"""Readers for the files that people have. Nothing here needs JAX."""
