"""The partial likelihood of rows in memory, with every effect on the study's clock."""
