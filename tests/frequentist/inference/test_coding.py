"""The smooth curves do not depend on a variable's zero, unit or reference, or on row order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quiet_fit

import sttv_prob as sttv
from sttv_prob.frequentist.inference.blocks import Blocks

MODEL = {"time": "time", "event": "event", "progress": False}
TIMES = [0.1, 0.6, 1.5]


def cohort(seed, n=500):
    rng = np.random.default_rng(seed)
    x, year, arm = rng.random(n) < 0.4, rng.integers(-5, 6, n), rng.choice(3, n, p=[0.5, 0.3, 0.2])
    curves = [lambda t: 0.8 - 0.5 * t, 0.05, lambda t: 0.12 * np.exp(-t), 0.4]
    covariates = np.column_stack([x, year, x * year, arm == 1])
    data = sttv.simulate.cohort(n, curves, covariates=covariates, seed=rng)[["time", "event"]]
    return data.assign(x=1.0 * x, year=1.0 * year, arm=np.array(["a", "b", "c"])[arm])


@pytest.mark.parametrize(
    ("seed", "formula", "options"),
    [
        (0, "x * year + arm", {"method": "adaptive"}),
        (1, "arm * year + x", {"method": "regtv", "spans": 1, "robust": True}),
        (2, "x * year + arm", {"spans": 1, "constant": "x:year"}),
        (3, "arm + x + year + I(year**2)", {"method": "regtv", "spans": 1}),
        (4, "arm + x * year", {"constant": True}),
    ],
)
@pytest.mark.filterwarnings("ignore::sttv_prob.SttvWarning")  # of the thresholded curves' coding
def test_recoding_changes_no_smooth_answer(seed, formula, options):
    data, rng = cohort(seed), np.random.default_rng(seed)
    shift, unit = rng.uniform(500, 2000), 10 ** rng.uniform(-2, 2)
    levels = np.roll(["a", "b", "c"], rng.integers(1, 3))

    def recoded(table):
        arm = pd.Categorical(table["arm"], levels)
        return table.assign(year=(table["year"] + shift) * unit, x=1 - table["x"], arm=arm)

    people = pd.DataFrame({"x": [1.0, 0.0], "year": [4.0, -1.0], "arm": ["b", "c"]})
    answers = []
    for rows, two in (
        (data, people),
        (recoded(data).sample(frac=1, random_state=seed), recoded(people)),
    ):
        fit = sttv.fit(rows, formula=formula, **MODEL, **options)
        tests = fit.tests("variable")
        answers.append(
            [
                fit.contrast(*two.to_dict("records"), TIMES)[["hazard_ratio", "lower", "upper"]],
                fit.survival(two, TIMES)[["estimate", "se"]],
                # A main effect is a different hypothesis once the zero of its modifier has moved.
                tests.iloc[-1:] if "arm *" in formula else tests.loc[["arm", tests.index[-1]]],
            ]
        )
    for one, other in zip(*answers, strict=True):
        assert_allclose(other, one, rtol=5e-3, atol=1e-5)


def test_the_coordinates_of_a_product_are_derived_by_hand():
    """For independent x and z of mean m and unit SD, xz less m (x + z) has unit SD."""
    m = 7.0
    covariance = np.array([[1, 0, m], [0, 1, m], [m, m, 1 + 2 * m**2]])
    reads, names = [["x"], ["z"], ["x", "z"]], ["x", "z", "x:z"]
    blocks = Blocks.of(np.ones(3, bool), covariance, [0, 0, 0], reads, names)
    assert_allclose(blocks.mixing, [[1, 0, m], [0, 1, m], [0, 0, 1]], atol=1e-9)
    assert_allclose(blocks.extrapolation(), [m, m, 0], atol=1e-9)
    assert Blocks.of(np.ones(3, bool), covariance, [0, 0, 1], reads, names).mixing is None


@pytest.mark.parametrize(
    ("formula", "constant", "warned"),
    [
        ("x * year", "year", True),
        ("x * year", ["year", "x:year"], False),
        ("x * year", "x:year", False),
        ("x * year + arm", "arm", False),
        ("since(onset) * x", "x", False),  # on the lag, no curve of x could take its place
    ],
)
def test_a_constant_main_effect_of_a_varying_interaction_is_warned_of(formula, constant, warned):
    data = cohort(0).assign(onset=np.resize([0.1, np.nan], 500))
    fit = quiet_fit(data, formula=formula, constant=constant, method="regtv", spans=1, **MODEL)
    assert ("main effect 'year' is held constant" in str(fit.warnings)) == warned
    assert ("held constant" in str(fit.warnings)) == warned


@pytest.mark.parametrize("method", ["sttv", "regtv"])
def test_a_threshold_at_a_far_zero_is_warned_of_until_the_advice_is_taken(method):
    data = cohort(0).assign(year=lambda d: d["year"] + 2010)
    options = MODEL | {"method": method, "spans": 1}
    with pytest.warns(sttv.SttvWarning):
        raw = sttv.fit(data, formula="x * year", **options)
    centred = quiet_fit(data, formula="x * I(year - 2010)", **options)
    assert ("Term 'x' is the effect where" in str(raw.warnings)) == (method == "sttv")
    assert "SDs from the centre" not in str(centred.warnings)
    if method == "regtv":  # the product's own effect is the same, and so is its support
        one, other = (
            fit.effects(TIMES, terms=fit.terms[-1])["supported"] for fit in (raw, centred)
        )
        assert one.tolist() == other.tolist() == [True] * 3


@pytest.mark.parametrize("options", [{"method": "adaptive"}, {"method": "regtv", "spans": 1}])
@pytest.mark.parametrize("absent", ["a", "b"])
@pytest.mark.parametrize("late", [False, True])
def test_a_level_with_nobody_at_risk_is_unsupported(options, absent, late):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": rng.choice(["a", "b", "c"], 3000)})
    own = data["arm"] == absent
    entry, end = np.where(own & late, 2.0, 0.0), np.where(own & (not late), 2.0, 4.0)
    time = entry + rng.exponential(3, 3000)
    data = data.assign(entry=entry, time=np.minimum(time, end), event=time < end)
    fit = quiet_fit(data, formula="arm", entry="entry", **MODEL, **options)
    present, gone = ([2.3, 3], [1, 1.98]) if late else ([1, 1.7], [2.02, 3])
    assert fit.effects(present)["supported"].all()
    # Without b, c can still be compared with the reference.
    assert fit.effects(gone)["supported"].tolist() == [False] * 2 + [absent == "b"] * 2
