"""Timings and accuracy. Run each with ``python -m benchmarks.<name>`` from the project root."""
