"""The simulator, the metrics, and prediction against the simulator's truth."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import fit_paper, seed

import sttv_prob as sttv
from sttv_prob import metrics, simulate


def true_survival(z, time):
    def hazard(t):
        beta = [
            (3 - t * t) * (t <= 3**0.5),
            2 * np.log(t + 0.01) * (t >= 1),
            (2 - 6 / (t + 1)) * (t <= 2),
        ]
        return 0.5 * np.exp(np.dot(z, beta))

    return np.exp(-quad(hazard, 0, time, points=[1, 3**0.5, 2])[0])


@pytest.mark.random
def test_event_times_follow_the_papers_hazard():
    z = [0.4, -0.6, 0.2]
    data = simulate.cohort(90_000, covariates=np.tile(z, (90_000, 1)), censoring=None, seed=seed())
    for time in (0.1, 1, 2.5):  # the standard error is at most 0.0017
        assert np.mean(data["time"] > time) == pytest.approx(true_survival(z, time), abs=0.007)


@pytest.mark.random
@pytest.mark.parametrize(
    ("covariance", "near", "far"),
    [("independent", 0, 0), ("ar1", 0.5, 0.25), ("compound", 0.5, 0.5)],
)
def test_covariance_structures(covariance, near, far):
    found = simulate.cohort(40_000, covariance=covariance, seed=seed())[["z1", "z2", "z3"]].cov()
    np.testing.assert_allclose(
        found, [[1, near, far], [near, 1, near], [far, near, 1]], atol=0.03
    )  # 4.2 SE


@pytest.mark.random
def test_censoring_is_uniform_to_10_and_stops_at_3():
    data = simulate.cohort(35_000, [0.0], baseline=0.0, seed=seed())
    assert not data["event"].any()
    assert np.mean(data["time"] == 3) == pytest.approx(0.7, abs=0.01)  # 4 standard errors


@pytest.mark.parametrize(
    "options",
    [
        {"curves": []},
        {"covariance": "ar2"},
        {"baseline": -1},
        {"covariates": [[1]]},
        {"censoring": [1, 2]},
    ],
)
def test_bad_designs_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate.cohort(10, **options)


@pytest.mark.random
@pytest.mark.parametrize("method", ["sttv", "regtv", "adaptive"])
def test_predicted_survival_approaches_the_truth(method):
    profiles, times = np.array([[0, 0, 0], [0.5, 0.5, 0], [-0.5, 0.3, 0.5]]), [0.3, 1, 2, 2.8]
    truth = [[true_survival(z, time) for time in times] for z in profiles]
    new = dict(zip(["z1", "z2", "z3"], profiles.T, strict=True))

    def error(n, number):
        fit = fit_paper(n, seed(number), method=method, spans=5, tau=3)
        return np.sqrt(np.mean((fit.predict_survival(new, times).to_numpy() - truth) ** 2))

    # They are typically 0.035 and 0.004, and a constant effect would leave over 0.1.
    small, large = np.mean([error(300, number) for number in (1, 2, 3)]), error(40_000, 0)
    assert large < min(small, 0.012)


def test_metrics_on_an_example_worked_by_hand():
    truth, estimate = np.array([0, 0, 0, 1, 2.0]), np.array([0, 0, 1, 0, 4.0])
    lower, upper = np.array([0, 0.1, 0.5, -1, 1]), np.array([0, 1, 2, 0.5, 5])
    assert metrics.ise(estimate, truth) == pytest.approx(6 / 5)
    assert metrics.aise([estimate, truth], truth) == pytest.approx(3 / 5)
    assert (metrics.etpr(estimate, truth), metrics.etnr(estimate, truth)) == (1 / 2, 2 / 3)
    assert (metrics.itpr(lower, upper, truth), metrics.itnr(lower, upper, truth)) == (1 / 2, 1 / 3)
    assert metrics.coverage(lower, upper, truth) == 2 / 5


def test_an_undefined_share_is_announced():
    with pytest.warns(sttv.SttvWarning, match="nowhere zero"):
        assert np.isnan(metrics.etnr([1, 0], [1, 1]))
