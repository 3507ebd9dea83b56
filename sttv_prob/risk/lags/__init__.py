"""The partial likelihood when some effects follow the time since each row's own onset.

Rows that share their onsets share those effects at every event time. So they are added into a table
of event times × groups, and a pass costs rows × terms plus the size of that table.
"""
