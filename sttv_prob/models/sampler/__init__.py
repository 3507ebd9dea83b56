"""The machinery behind `sample`.

Each draw is a transition of NumPyro's NUTS for the coefficients (`nuts`). For an adaptive fit,
each term's tuning and curve are first drawn anew (`importance`, from `proposals`). Both moves run
on a cheap surrogate of the likelihood, and the model's own accepts or rejects them.
"""
