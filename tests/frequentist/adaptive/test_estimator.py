"""The adaptive method, on a few seeded data sets. See also `studies/`."""

import numpy as np
import pytest
from support import (
    EVERYTHING,
    SMALL,
    complex_cohort,
    curves,
    fit_paper,
    fit_small,
    quiet_fit,
    seed,
    small_cohort,
)

import sttv_prob as sttv
from sttv_prob import metrics
from studies.designs import DESIGNS


@pytest.mark.random
def test_it_beats_the_papers_recipe_on_the_papers_design():
    design, found = DESIGNS["paper"], {}
    for method, spans in (("adaptive", None), ("sttv", 3)):
        fits = [fit_paper(500, seed(k), method=method, spans=spans, tau=3) for k in range(12)]
        found[method] = [
            np.array([curves(f, c, design.grid) for f in fits])
            for c in ("estimate", "lower", "upper")
        ]
    ours, theirs = found["adaptive"][0], found["sttv"][0]
    # Each bound is four standard errors or more from the mean in docs/adaptive.md.
    assert metrics.aise(ours, design.truth).mean() < min(
        0.085, metrics.aise(theirs, design.truth).mean()
    )
    assert metrics.etnr(ours, design.truth).mean() > 0.62
    assert metrics.etpr(ours, design.truth).mean() > 0.88
    assert metrics.coverage(*found["adaptive"][1:], design.truth).mean() > 0.9


@pytest.mark.random
def test_a_null_term_is_zero_but_its_interval_is_not():
    zero = []
    for number in range(20):
        data = sttv.simulate.cohort(1000, {"x": 0.0}, seed=seed(number))
        fit = fit_small(data, formula="x", method="adaptive", spans=None)
        zero.append(np.mean(curves(fit) == 0))
        assert np.all(curves(fit, "upper") > curves(fit, "lower"))
    assert np.mean(zero) > 0.5  # its mean is over 0.8, with a standard error of 0.08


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


@pytest.mark.random
def test_another_seed_moves_the_estimates_little():
    data = small_cohort(seed=seed())
    fits = [fit_small(data, method="adaptive", spans=None, seed=seed(k)) for k in (1, 2)]
    error = (curves(fits[0], "upper") - curves(fits[0], "lower")) / 4
    moved = (curves(fits[0]) - curves(fits[1])) / error
    assert 0 < np.sqrt(np.mean(moved**2)) < 0.2  # it is typically 0.05


def test_starts_repeat_the_average():
    fit = fit_small(small_cohort(), method="adaptive", spans=None, starts=1)
    assert fit.starts["chosen"].tolist() == [True, False]
    assert 0 < fit.starts["max_difference"].iloc[1] < 0.2
    assert "first of 2 averages" in str(fit)


def test_the_probabilities_agree_with_the_zeros():
    table = fit_paper(500, method="adaptive").effects()
    surest = table[["p_positive", "p_negative"]].max(axis=1)
    assert (table["estimate"] == 0).any()
    assert (surest[table["estimate"] == 0] < 0.65).all()
    assert (surest[table["estimate"] != 0] > 0.35).all()
    # Theorem 3's would be 0 or 1 over most of a zero region.
    assert surest[table["estimate"] == 0].mean() > 0.05


def test_reversing_a_covariate_mirrors_its_curve():
    data = small_cohort()
    one, other = (
        fit_small(d, method="adaptive", spans=None) for d in (data, data.assign(x=-data.x))
    )
    np.testing.assert_allclose(curves(other), curves(one) * [[-1], [1]], atol=1e-6)


@pytest.mark.parametrize("positive", [1, 0])
def test_hormonal_therapy_helps_the_receptor_positive_under_either_coding(positive):
    data = sttv.datasets.load_gbsg()
    data["pr"] = np.where(data["pgr"] >= 10, positive, 1 - positive)
    options = {"time": "rfstime", "event": "status", "formula": "hormon * pr", "progress": False}
    hormon, _, product = curves(quiet_fit(data, method="adaptive", **options), times=[365, 730])
    # Cox gives 0.65 (0.47 to 0.88) among those patients.
    assert np.exp(hormon + positive * product) == pytest.approx(0.675, abs=0.205)


@pytest.mark.filterwarnings("ignore:The average over")  # unclustered, copies make very rough curves
def test_copies_within_a_cluster_add_no_evidence():
    data = sttv.simulate.cohort(400, {"x": 0.0, "z": lambda t: 0.5 * (t < 1)}, seed=3).reset_index()
    copies = data.loc[data.index.repeat(5)]
    options = {"method": "adaptive", "spans": None}
    once, clustered, naive = (
        np.array([curves(fit, name) for name in ("p_positive", "p_negative")])
        for fit in (
            fit_small(data, **options),
            fit_small(copies, cluster="index", **options),
            fit_small(copies, **options),
        )
    )
    assert np.abs(clustered - once).mean() < 0.04 < 0.08 < np.abs(naive - once).mean()


def test_nearly_collinear_terms_are_warned_of():
    data = small_cohort(600)
    data["z"] = data["x"] + 0.003 * data["z"]
    with pytest.warns(sttv.SttvWarning) as caught:
        fit = sttv.fit(data, **SMALL | {"method": "adaptive", "spans": None})
    assert any("'x'" in str(warning.message) for warning in caught)
    assert curves(fit, times=[0.2]).sum() == pytest.approx(1.3, abs=0.4)


def test_a_tuning_whose_evidence_is_overstated_does_not_take_over():
    """On these data, expectation propagation goes astray for some huge thresholds."""
    design = DESIGNS["paper"]
    estimate = curves(fit_paper(500, 6, method="adaptive", tau=3), times=design.grid)
    assert metrics.aise(estimate, design.truth) < 0.1
    fit = fit_small(complex_cohort(200), method="adaptive", **EVERYTHING)
    assert curves(fit, times=0.1)[0, 0] == pytest.approx(1.4, abs=0.4)  # the truth
