"""Double-double arithmetic as another reading of a jaxpr. The entry is `interpreter`."""
