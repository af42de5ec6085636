"""Integration methods, one to a file."""
