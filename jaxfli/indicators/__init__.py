"""What is accumulated along an orbit, and windows."""
