"""`Fit`, its record, its file, and its tables and reports."""
