def fit_adaptive(*a):
    raise NotImplementedError
