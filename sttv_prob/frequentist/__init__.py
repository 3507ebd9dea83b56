"""Penalised smoothed partial likelihood: estimation, inference and the result."""
