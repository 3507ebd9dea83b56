"""Our estimator."""
