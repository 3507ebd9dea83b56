"""Figures from tables. Importing a module here imports Matplotlib."""
