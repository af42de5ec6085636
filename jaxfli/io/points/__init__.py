"""Readers for the tables of starting points that people have."""
