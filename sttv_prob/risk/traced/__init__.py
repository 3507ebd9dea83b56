"""The partial likelihood as a JAX function. Importing this package imports JAX."""
