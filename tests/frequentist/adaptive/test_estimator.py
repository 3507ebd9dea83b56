"""The adaptive method and the tests, on a few seeded data sets. See also `studies/`."""

import numpy as np
import pytest
from scipy.stats import kstest
from support import EVERYTHING, complex_cohort, curves, fit_paper, fit_small, quiet_fit

import sttv_prob as sttv
from sttv_prob import metrics
from studies.designs import DESIGNS


def test_it_beats_the_papers_recipe_on_the_papers_design():
    design, found = DESIGNS["paper"], {}
    for method, spans in (("adaptive", None), ("sttv", 3)):
        fits = [fit_paper(500, seed, method=method, spans=spans, tau=3) for seed in range(60)]
        found[method] = [
            np.array([curves(f, c, design.grid) for f in fits])
            for c in ("estimate", "lower", "upper")
        ]
    ours, theirs = found["adaptive"][0], found["sttv"][0]
    assert metrics.aise(ours, design.truth).mean() < min(
        0.06, metrics.aise(theirs, design.truth).mean()
    )
    assert metrics.etnr(ours, design.truth).mean() > 0.8
    assert metrics.etpr(ours, design.truth).mean() > 0.88
    assert metrics.coverage(*found["adaptive"][1:], design.truth).mean() > 0.93


def test_a_null_term_is_zero_but_its_interval_is_not():
    design, zero = DESIGNS["null-constant"], []
    for seed in range(20):
        fit = fit_small(
            design.draw(400, [seed]), formula=design.formula, method="adaptive", spans=None
        )
        zero.append(not curves(fit)[0].any())
        assert np.all(curves(fit, "upper") > curves(fit, "lower"))
    assert np.mean(zero) >= 0.8


def test_a_given_alpha_and_constant_terms_are_honoured():
    options = {"method": "adaptive", "spans": None}
    fit = fit_small(complex_cohort(), alpha={"x": 0.7, "z": 0}, **options)
    assert fit.alpha.tolist() == pytest.approx([0.7, 0])
    fit = fit_small(complex_cohort(), constant="z", **options | EVERYTHING)
    assert np.ptp(fit.gamma[1]) == 0
    assert fit.effects(1)["upper"].iloc[1] == pytest.approx(
        fit.gamma[1, 0] + 1.959964 * curves(fit, "se")[1, 0]
    )
    cox = fit_small(complex_cohort(), constant=True, method="regtv")
    np.testing.assert_allclose(
        curves(fit_small(complex_cohort(), constant=True, **options), "upper"),
        curves(cox, "upper"),
        1e-5,
    )


def test_the_scale_of_sampling_weights_does_not_matter():
    data, options = complex_cohort(), {"method": "adaptive", "spans": None, "weights": "weight"}
    one, other = (
        fit_small(data, **options),
        fit_small(data.assign(weight=data["weight"] * 1000.3), **options),
    )
    np.testing.assert_allclose(curves(other, "upper"), curves(one, "upper"), 1e-4, 1e-5)


@pytest.mark.parametrize("clustered", [False, True])
def test_p_values_are_uniform_under_each_null(clustered):
    design, p_values = DESIGNS["null-constant"], []
    for seed in range(60):
        data = design.draw(250, [seed]).reset_index()
        if clustered:  # every subject three times over, which only the robust variance sees through
            data = data.loc[data.index.repeat(3)]
        options = {"formula": design.formula, "method": "regtv", "spans": 1}
        p_values.append(fit_small(data, cluster="index" if clustered else None, **options).tests())
    no_effect, constant = (
        np.array([p[name] for p in p_values]) for name in ("p_no_effect", "p_constant")
    )
    for null in (no_effect[:, 0], constant[:, 0], constant[:, 1]):
        assert kstest(null, "uniform").pvalue > 0.005
    assert np.mean(no_effect[:, 1:] < 0.05) > 0.95
    assert np.mean(constant[:, 2] < 0.05) > 0.8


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
