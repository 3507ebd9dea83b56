"""Intervals, tests, the baseline and support, for any estimator."""
