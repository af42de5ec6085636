"""Maps and flows, as pure functions in Equinox modules."""
