"""The questions on a posterior, whose draws here come from the fit's own normal limit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from chains import normal_limit
from support import fit_small, small_cohort

import sttv_prob as sttv

DRAWS, TIMES = 200, [0.5, 1.5]
PERSON = pd.DataFrame({"x": [0.5], "arm": 1})


@cache
def pair(event="first"):
    data = small_cohort(300).assign(arm=lambda d: (d["z"] > 0) * 1)
    other = np.arange(300) % 3 == 0
    data = data.assign(first=data["event"] * ~other, second=data["event"] * other)
    fit = fit_small(data, event=event, formula="arm + x", constant=True)
    return fit, normal_limit(fit, DRAWS, len(event))


def assert_alike(drawn, linear):
    """Within 4.5 Monte Carlo errors, and a little for skewness."""
    assert drawn.attrs["curves"] == "posterior"
    gap = (drawn["estimate"] - linear["estimate"]) / linear["se"]
    assert gap.abs().max() < 4.5 * 1.25 / DRAWS**0.5 + 0.1
    np.testing.assert_allclose(drawn["se"], linear["se"], rtol=4.5 / (2 * DRAWS) ** 0.5 + 0.02)


def test_a_contrast_is_the_posterior_of_its_term():
    posterior = pair()[1]
    table = posterior.contrast({"arm": 1}, {"arm": 0}, TIMES, 0.8)
    own = posterior.effects(TIMES, 0.8).query("term == 'arm'")
    np.testing.assert_allclose(
        np.log(table[["hazard_ratio", "lower", "upper"]]), own[["estimate", "lower", "upper"]]
    )
    assert posterior.plot_contrast({"arm": 1}, {"arm": 0}).axes[0].get_title() == "arm: 1 against 0"


@pytest.mark.random
def test_risks_agree_with_the_delta_method():
    fit, posterior = pair()
    assert_alike(*(one.survival(PERSON, TIMES, given=0.2) for one in (posterior, fit)))
    drawn, linear = (one.marginal("arm", TIMES) for one in (posterior, fit))
    assert_alike(drawn.table, linear.table)
    assert_alike(drawn.differences, linear.differences)


@pytest.mark.random
def test_posteriors_compete():
    fits, posteriors = (
        {name: pair(name)[kind] for name in ("first", "second")} for kind in range(2)
    )
    assert_alike(
        *(sttv.competing_risks(one).incidence(PERSON, TIMES) for one in (posteriors, fits))
    )
    with pytest.raises(sttv.InputError, match="is a posterior"):
        sttv.competing_risks(fits | {"second": posteriors["second"]})
