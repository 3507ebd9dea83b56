"""Names, round times and sentences: what they say is what the tables hold."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import fit_small, quiet_fit

import sttv_prob as sttv
from sttv_prob.phrases import roundest, sized
from sttv_prob.results.fit import analysis_of
from sttv_prob.results.naming import name_of, relabelled

SIZE = re.compile(r"([\d.]+) \((?:95% interval )?([\d.]+) to ([\d.]+)\) at (?:time )?([\d.]+)")


@cache
def veteran():
    return quiet_fit(
        sttv.datasets.load_veteran(), time="time", event="status", formula="trt + karno + age",
        spans=2,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("formula", "title"),
    [
        ("karno", "Score, per unit"),
        ("trt", "trt: 2 against 1"),
        ("C(trt)", "trt: 2 against 1"),
        ("relevel(celltype, ref='large')", "Cell type: squamous against large"),
        ("C(celltype, contr.treatment('adeno'))", "Cell type: squamous against adeno"),
        ("C(celltype, contr.sum)", "Cell type: squamous against the average of its levels"),
        ("C(celltype, contr.poly)", "Cell type: contrast L of its levels"),
        ("log2(karno)", "Score, per doubling"),
        ("scale(karno)", "Score, per standard deviation"),
        ("I(karno^2)", "Score^2, per unit"),
        ("I(karno > 60)", "Score > 60: yes against no"),
        ("cut(karno, [0, 50, Inf])", "Score: (50,inf] against (0,50]"),
        ("ns(karno, df=2)", "Score: part 1 of its curve"),
        ("`a:b`", "a:b, per unit"),
        ("karno:celltype", "Score, per unit, where Cell type = large"),
        ("karno:C(trt) + karno", "Score × (trt: 2 against 1)"),
    ],
)
def test_every_kind_of_term_has_a_title(formula, title):
    data = sttv.datasets.load_veteran().assign(**{"a:b": lambda d: d["age"]})
    fit = quiet_fit(data, time="time", event="status", formula=formula, constant=True)
    schema = analysis_of(fit).record.schema
    labels = {"karno": "Score", "celltype": "Cell type"}
    schema = relabelled(schema, {c: t for c, t in labels.items() if c in formula}, None)
    assert title in [name_of(schema, term).title for term in range(len(fit.terms))]


@pytest.mark.parametrize(
    ("low", "high", "unit", "expected"),
    [
        (23, 44, None, 40), (23, 44, "days", 30), (300, 420, "days", 365), (9, 16, "months", 12),
        (0.061, 0.088, "years", 0.08), (2003.1, 2004.4, None, 2004), (0.2, 0.7, "days", 0.5),
    ],
)  # fmt: skip
def test_round_times_are_those_that_people_count_in(low, high, unit, expected):
    assert roundest(low, high, unit) == expected


def test_a_sentence_quotes_the_contrast_and_the_tests():
    fit = veteran()
    text, tests = fit.timing().loc["karno", "description"], fit.tests().loc["karno"]
    assert "the hazard is lower at larger values of karno (p < 0.0001)" in text
    assert f"(p = {tests['p_constant']:.2g})" in text
    quoted = np.array(SIZE.findall(text), dtype=float)
    table = fit.contrast({"karno": 1}, {"karno": 0}, quoted[:, 3])
    assert len(quoted) == 2
    assert_allclose(quoted[:, :3], table[["hazard_ratio", "lower", "upper"]], atol=0.0051)
    for ratio, lower, upper, _ in SIZE.findall(text):
        assert f"{ratio} ({lower} to {upper})" in str(fit).split("Timing")[0]


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.9999])
def test_sentences_never_contradict_the_tests(level):
    for text, row in zip(
        veteran().timing(level)["description"], veteran().tests().itertuples(), strict=True
    ):
        assert text.startswith("No effect is shown") == (row.p_no_effect >= 1 - level)
        assert ("hazard ratio" in text) == (row.p_no_effect < 1 - level)
        if re.search("changes over time|not equally|change direction|estimated to end", text):
            assert row.p_constant < 1 - level
        if bounds := re.search(
            r"begun by time ([\d.]+) and to last at least until time ([\d.]+)", text
        ):
            assert float(bounds[1]) <= float(bounds[2])


def test_a_steady_effect_is_given_the_ordinary_ratio_and_a_constant_one_its_own():
    data = sttv.simulate.cohort(600, {"x": 0.5, "z": -0.4}, seed=3)
    fit = fit_small(data, constant="z")
    x, z = (row for _, row in fit.summary().iterrows())
    said = fit.timing(0.999)["description"]
    assert (
        f"the ordinary Cox model's hazard ratio per unit is {np.exp(x['cox_estimate']):#.3g}"
        in said["x"]
    )
    assert "The hazard is lower at larger values of z" in said["z"]
    expected = "{} (95% interval {})".format(*sized(*z[["hazard_ratio", "lower", "upper"]]))
    assert expected in fit.timing()["description"]["z"]


def test_the_print_says_once_where_the_fitted_curve_departs():
    data = sttv.simulate.cohort(2000, {"x": lambda t: np.cos(4 * t)}, seed=1)
    stiff = " ".join(str(fit_small(data, formula="x", method="regtv", spans=1, degree=1)).split())
    assert stiff.count("lies outside these intervals for x") == 1
    close = fit_small(data, formula="x", method="regtv", spans=8)
    assert "lies outside" not in " ".join(str(close).split())


def test_efficacy_is_one_less_the_ratio_and_falls_where_its_curves_cross_the_level():
    data = sttv.simulate.cohort(3000, {"x": lambda t: -1.5 * np.exp(-t)}, seed=1)
    fit = fit_small(data, formula="x", method="regtv")
    ratios, shares = fit.effects(1, hazard_ratio=True), fit.effects(1, efficacy=True)
    assert_allclose(shares[["estimate", "lower"]], 1 - ratios[["estimate", "upper"]])
    row = fit.timing(efficacy=0.5).loc["x"]
    times = row[["falls_below", "falls_below_lower", "falls_below_upper"]].to_numpy(float)
    there = fit.effects(times, efficacy=True, curves="smooth")[["estimate", "lower", "upper"]]
    assert_allclose(np.diag(there), 0.5, atol=1e-4)
    assert times[0] == pytest.approx(np.log(1.5 / np.log(2)), rel=0.25)
    assert f"fall below 50% at time {times[0]:.3g}" in row["description"]
    never = fit.timing(efficacy=0.99).loc["x"]
    assert pd.isna(never["falls_below"]) and "not estimated to reach 99%" in never["description"]
    line = fit.plot(efficacy=0.5).axes[0].lines[0]
    assert_allclose(line.get_ydata(), fit.effects(line.get_xdata(), efficacy=True)["estimate"])
    with pytest.raises(sttv.InputError, match="`efficacy`"):
        fit.timing(efficacy=50)


def test_a_sharp_early_effect_sets_the_times_the_cuts_and_the_axis():
    """The hazard is 10 times as high on the first day, and as usual from day 60 of 3,650."""
    rng, grid = np.random.default_rng(0), np.linspace(0, 3650, 36501)
    x, needed = np.arange(30_000) % 2, rng.exponential(1e4, 30_000)
    passed = np.cumsum(0.1 * np.exp(2.3 * np.maximum(1 - grid / 60, 0) ** 2))
    days = np.where(x, np.interp(needed, passed, grid, right=np.inf), needed)
    data = {"days": days.clip(max=3650), "died": days < 3650, "x": x}
    fit = quiet_fit(data, time="days", event="died", formula="x", method="adaptive", progress=False)
    ratio, _, _, time = map(float, SIZE.search(fit.timing()["description"].iloc[0]).groups())
    assert time <= 14 and ratio > 3
    first = fit.periods().iloc[0]
    assert first["end"] <= 30 and first["lower"] > 2
    assert (fit.effects()["time"] < 60).sum() > 20
    stretched, even = (fit.plot(time_range=ends).axes[0] for ends in (None, (None, None)))
    for axes, least, most in ((stretched, 0.2, 0.7), (even, 0.016, 0.017)):
        place = (axes.transData - axes.transAxes).transform((60, 0))[0]
        assert least < place < most
