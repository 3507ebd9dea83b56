"""The partial likelihood. `protocol` is all that the rest of the package knows of it."""
