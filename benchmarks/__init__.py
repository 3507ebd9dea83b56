"""Timings and accuracy. Each module runs with ``python -m benchmarks.<name>`` from the project root."""
