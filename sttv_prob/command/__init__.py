"""The command: from a file to a printed fit, a table, a figure, a report and a saved fit."""
