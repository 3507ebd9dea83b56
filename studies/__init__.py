"""Simulation studies. Each module runs with ``python -m studies.<name>`` from the project root."""
