"""The score tests hold their level, have power, and are the same for every method."""

import numpy as np
import pytest
from scipy.stats import kstest
from support import fit_small, quiet_fit, seed

import sttv_prob as sttv
from studies.designs import DESIGNS


@pytest.mark.random
@pytest.mark.parametrize("clustered", [False, True])
def test_p_values_are_uniform_under_each_null(clustered):
    design, p_values = DESIGNS["null-constant"], []
    for number in range(50):
        data = design.draw(250, [seed(number)]).reset_index()
        if clustered:  # every subject three times over, which only the robust variance sees through
            data = data.loc[data.index.repeat(3)]
        options = {"formula": design.formula, "method": "regtv", "spans": 1}
        p_values.append(fit_small(data, cluster="index" if clustered else None, **options).tests())
    no_effect, constant = (
        np.array([p[name] for p in p_values]) for name in ("p_no_effect", "p_constant")
    )
    for null in (no_effect[:, 0], constant[:, 0], constant[:, 1]):
        assert kstest(null, "uniform").pvalue > 1e-4
    assert np.mean(no_effect[:, 1:] < 0.05) > 0.9
    assert np.mean(constant[:, 2] < 0.05) > 0.65


def test_the_tests_do_not_depend_on_the_method():
    data, options = (
        sttv.datasets.load_veteran(),
        {"time": "time", "event": "status", "formula": "karno + age"},
    )
    one, other = (
        quiet_fit(data, method=m, spans=k, **options).tests()
        for m, k in (("sttv", 2), ("adaptive", 12))
    )
    np.testing.assert_allclose(one, other)
    assert one["p_constant"]["karno"] < 0.05  # the textbook case of an effect that fades
