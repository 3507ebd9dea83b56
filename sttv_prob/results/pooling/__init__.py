"""Pooling over multiply imputed data sets: tables, and whole fits."""
