"""The machinery behind `sample`."""
