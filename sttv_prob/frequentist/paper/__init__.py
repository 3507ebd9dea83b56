"""The paper's estimator and its cross-validation."""
