"""Pictures of results. Nothing here imports JAX or pyplot, or changes matplotlib's settings."""
