"""Families of orbits and of connections, as users ask for them and get them."""
