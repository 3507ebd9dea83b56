"""The partial likelihood of rows on Dask, with every effect on the study's clock.

Each partition sums its own risk sets with the engine of `risk.rows`, on the event times of the
whole study. Those sums add, so the objective and the solver are those of rows in memory.
"""
