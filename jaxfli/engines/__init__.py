"""How orbits are advanced."""
