"""What a connection runs from and to: a hyperbolic orbit, or a whole neck."""
