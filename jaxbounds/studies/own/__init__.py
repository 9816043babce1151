"""A researcher's own study: any JAX function from a key to named numbers."""
