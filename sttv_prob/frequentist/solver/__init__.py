"""The objective, its maximum, and the covariance there."""
