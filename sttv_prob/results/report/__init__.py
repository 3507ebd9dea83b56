"""A fit as one HTML page, which a clinician can read and a reviewer can check."""
