"""The soft-thresholded spline, which the frequentist and the Bayesian side share."""
