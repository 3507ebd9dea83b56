"""Contrasts, survival and averages under varying effects, against sums written out in full."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from reference.format_1.write import CASES, FOLDER
from scipy.interpolate import BSpline
from scipy.special import ndtri
from support import EVERYTHING, complex_cohort, fit_small, quiet_fit, seed

import sttv_prob as sttv
from sttv_prob.answers import averages, risks
from sttv_prob.curves.spline import standard_errors
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.results.fit import analysis_of

TIMES = [0.3, 1.0, 2.0]
PEOPLE = pd.DataFrame({"x": [-1, 0.7], "z": 0.3, "arm": [0, 1], "site": ["north", "south"]})
ESTIMATES = ["estimate", "se", "lower", "upper"]
DESIGNS = {"plain": {}, "everything": EVERYTHING, "robust": EVERYTHING | {"cluster": "family"}}


@cache
def cohort():
    return complex_cohort().assign(arm=np.arange(300) % 2)


@cache
def fitted(design="plain", **options):
    return fit_small(cohort(), **{"formula": "arm * x + z", "tau": 2.5} | DESIGNS[design] | options)


def test_a_contrast_adds_up_the_terms():
    fit = fitted(method="regtv")
    table = fit.contrast({"arm": 1, "x": 2}, {"arm": 0, "x": 2}, TIMES, 0.9, curves="fitted")
    basis = BSpline(np.r_[[0] * 4, fit.knots, [fit.tau] * 4], np.eye(5), 3)(TIMES)
    weights = np.kron([{"arm": 1, "arm:x": 2}.get(term, 0) for term in fit.terms], basis)
    centre = weights @ fit.gamma.ravel()
    reach = ndtri(0.95) * np.sqrt(np.diag(weights @ fit.covariance @ weights.T))
    expected = np.exp([centre, centre - reach, centre + reach]).T
    assert list(table) == ["time", "hazard_ratio", "lower", "upper", "supported", "se"]
    np.testing.assert_allclose(table[["hazard_ratio", "lower", "upper"]], expected)
    np.testing.assert_allclose(table["se"], reach / ndtri(0.95))


def test_a_thresholded_contrast_has_the_quantiles_of_theorem_3():
    fit = fitted()
    table, own = (
        fit.contrast({"z": 1}, {"z": 0}, TIMES, curves="fitted"),
        fit.effects(TIMES, terms="z"),
    )
    np.testing.assert_allclose(np.log(table["hazard_ratio"]), own["estimate"], atol=1e-12)
    for end, sign in (("lower", -1), ("upper", 1)):
        exact = sttv.soft_threshold(own["theta"] + sign * 1.96 * own["se"], fit.alpha["z"])
        assert np.all(np.abs(np.log(table[end]) - exact) < 0.15 * own["se"])  # the draws are fixed


@pytest.mark.parametrize("curves", ["smooth", "fitted"])
def test_a_simultaneous_band_is_wider(curves):
    pointwise, band = (
        fitted().contrast({"z": 1}, {"z": 0}, TIMES, simultaneous=whole, curves=curves)
        for whole in (False, True)
    )
    assert (band["lower"] < pointwise["lower"]).all()
    assert (band["upper"] >= pointwise["upper"]).all()


def test_a_contrast_reads_splines_and_levels_and_leaves_out_what_cancels():
    data = sttv.datasets.load_veteran()
    options = {"time": "time", "event": "status", "constant": True}
    fit = sttv.fit(data, formula="bs(karno, df=4) + celltype + log(age)", **options)
    a, b = data.iloc[[0]], data.iloc[[0]].assign(karno=30, celltype="large")
    expected = fit.predict_cumulative_hazard(pd.concat([a, b]), 100).to_numpy().ravel()
    short = [row[["karno", "celltype"]].iloc[0].to_dict() for row in (a, b)]
    for pair in ((a, b), short, (a.iloc[0], b.iloc[0])):
        ratio = fit.contrast(*pair, 100)["hazard_ratio"].item()
        assert ratio == pytest.approx(expected[0] / expected[1])
    assert (fit.contrast(a, a)[["hazard_ratio", "lower", "upper"]] == 1).all(axis=None)


def test_the_smooth_curves_are_the_same_for_every_method():
    tables = [fitted(method=m).marginal("arm", TIMES).table for m in ("sttv", "regtv")]
    tables.append(fitted(method="adaptive", spans=None).marginal("arm", TIMES).table)
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], rtol=1e-4)
    assert tables[0].attrs["curves"] == "smooth"


@pytest.mark.parametrize("options", [{}, {"cluster": "family"}, {"method": "adaptive", "spans": 5}])
def test_a_smooth_contrast_counts_a_quarter_of_the_penaltys_bias(options):
    fit = fitted(formula="z", **options)
    analysis, table = analysis_of(fit), fit.contrast({"z": 1}, {"z": 0}, TIMES)
    (objective, optimum), whole = analysis.companion(), analysis.unthresholded()
    sampling = sandwich(objective, optimum.point, robust=fit.robust)
    (se,) = standard_errors(whole.basis, 0.75 * sampling + 0.25 * whole.covariance, np.array(TIMES))
    reach = np.log(table["upper"] / table["hazard_ratio"]) * analysis.record.schema.scale
    np.testing.assert_allclose(reach, ndtri(0.975) * se, rtol=1e-5)


def written_out(fit, data, people, times):
    """Mean survival and restricted mean, with their standard errors, by numerical slopes."""
    analysis = analysis_of(fit)
    spline, schema = analysis.unthresholded(), analysis.record.schema
    z, new = (schema.standardise(schema.encoding.encode(table)) for table in (data, people))
    when, events = np.unique(
        data.query("event == 1 and time <= @fit.tau")["time"], return_counts=True
    )
    at_risk, design = data["time"].to_numpy()[:, None] >= when, spline.basis(when)

    def each(values):
        beta = values[: spline.gamma.size].reshape(spline.gamma.shape) @ design.T
        steps = np.exp(values[spline.gamma.size :]) / np.sum(at_risk * np.exp(z.T @ beta), axis=0)
        alive = np.exp(-np.cumsum(np.pad(steps * np.exp(new.T @ beta), ((0, 0), (1, 0))), axis=1))
        widths = np.diff(np.minimum(np.r_[0, when, np.inf], np.c_[times]))
        return np.hstack([alive[:, np.searchsorted(when, times, "right")], alive @ widths.T])

    centre = np.append(spline.gamma, np.log(events))
    values = each(centre)
    slopes = np.array([each(centre + 1e-6 * unit).mean(0) for unit in np.eye(len(centre))])
    by_curves, by_steps = np.split((slopes - values.mean(0)) / 1e-6, [spline.gamma.size])
    variance = np.sum(spline.covariance.reshape(len(by_curves), -1) @ by_curves * by_curves, 0)
    variance += (1 / events) @ by_steps**2 + values.var(axis=0) / len(people)
    return values.mean(axis=0), np.sqrt(variance)


def test_the_delta_method_has_the_slopes_of_the_sums():
    fit, data = fitted(), cohort()
    estimate, se = written_out(fit, data, data.assign(arm=1), TIMES)
    table = fit.marginal("arm", TIMES).table.query("level == 1")
    np.testing.assert_allclose(table[["estimate", "se"]].T, [estimate, se], rtol=1e-5)
    estimate, se = written_out(fit, data, PEOPLE[:1], TIMES)
    table = fit.survival(PEOPLE[:1], TIMES)
    np.testing.assert_allclose(table[["estimate", "se"]].T, [estimate[:3], se[:3]], rtol=1e-5)


@pytest.mark.parametrize("design", DESIGNS)
def test_fitted_curves_give_the_predictions(design):
    fit = fitted(design)
    for given in (None, 0.5):
        table = fit.survival(PEOPLE, TIMES, given=given, curves="fitted")
        predicted = fit.predict_survival(PEOPLE, TIMES, given=given)
        np.testing.assert_allclose(table["estimate"], predicted.to_numpy().ravel())
        assert table["estimate"].between(table["lower"], table["upper"]).all()
    whole = fit.predict_survival(PEOPLE, [0.5, *TIMES]).to_numpy()
    np.testing.assert_allclose(predicted, np.minimum(whole[:, 1:] / whole[:, :1], 1))
    weight = cohort()["count"] if design != "plain" else None
    average = np.average(fit.predict_survival(cohort().assign(arm=0), TIMES), 0, weight)
    found = fit.marginal("arm", TIMES, curves="fitted")
    np.testing.assert_allclose(found.table["estimate"][:3], average)
    assert found.curves == table.attrs["curves"] == "fitted"


def test_without_a_threshold_the_draws_agree_with_the_delta_method():
    fit = fitted("robust", constant=True)
    smooth, drawn = (fit.survival(PEOPLE, TIMES, curves=name) for name in ("smooth", "fitted"))
    gaps = (drawn[ESTIMATES] - smooth[ESTIMATES]).div(smooth["se"], axis=0).abs().max()
    assert (gaps < [1e-9, 0.03, 0.15, 0.15]).all()  # the draws are fixed


def test_one_person_is_a_cohort_of_one_kind():
    # Robust variances from the saved summary, and from the clusters themselves.
    people = pd.DataFrame({"arm": [0, 1]})
    averaged = fitted("robust", formula="arm", strata=None)
    table = averaged.marginal("arm", TIMES).table.query("measure == 'survival'")
    np.testing.assert_allclose(table[ESTIMATES], averaged.survival(people, TIMES)[ESTIMATES], 1e-6)


def test_whole_weights_are_repeats_and_copies_in_a_cluster_add_nothing():
    data, options = cohort(), {"formula": "arm + x", "constant": True}
    pairs = [
        (
            fit_small(data, weights="count", **options),
            data.loc[data.index.repeat(data["count"])],
            {},
        ),
        (
            fit_small(data, robust=True, **options),
            pd.concat([data] * 3).reset_index(),
            {"cluster": "index"},
        ),
    ]
    for one, copies, design in pairs:
        other = fit_small(copies, **options | design)
        for ask in (
            lambda f: f.survival(PEOPLE, TIMES),
            lambda f: f.marginal("arm", TIMES).differences,
        ):
            pd.testing.assert_frame_equal(ask(one), ask(other), rtol=1e-6)


def test_splitting_rows_and_moving_the_clock_change_nothing():
    data = cohort().reset_index(names="id").assign(start=0.0)
    early = data.assign(
        time=data["time"].clip(upper=0.5), event=data["event"] * (data["time"] <= 0.5)
    )
    split = pd.concat([data.query("time > 0.5").assign(start=0.5), early])
    split[["start", "time"]] += 50
    options = {"formula": "arm * x + z", "entry": "start", "tau": 52.5}
    moved = fit_small(split, id="id", **options).marginal("arm", np.add(TIMES, 50))
    np.testing.assert_allclose(
        moved.table[ESTIMATES], fitted().marginal("arm", TIMES).table[ESTIMATES], 1e-5
    )
    with pytest.raises(sttv.InputError, match="'z' changes over time"):
        fit_small(split.assign(z=split["z"] + split["start"]), id="id", **options).marginal(
            "arm", 51
        )
    with pytest.raises(sttv.InputError, match="`id=`"):
        fit_small(split, cluster="id", **options).marginal("arm", 51)
    with pytest.warns(sttv.SttvWarning, match="start-stop"):
        fit_small(split, **options).marginal("arm", 51)


def test_intervals_and_batches_hardly_change_an_answer(monkeypatch):
    data = sttv.simulate.cohort(1200, {"x": lambda t: 1.5 - t, "z": -0.5}, seed=0)
    fit, times = fit_small(data.assign(z=data["z"] > 0)), [0.05, 1.0, 2.5]
    monkeypatch.setattr(averages, "_WORK", 10**7)
    exact, people = fit.marginal("z", times), fit.survival(data[:5].assign(z=True), times)
    monkeypatch.setattr(averages, "_WORK", 1)
    monkeypatch.setattr(risks, "HELD", 1)
    pd.testing.assert_frame_equal(fit.survival(data[:5].assign(z=True), times), people)
    for table, truth in zip(
        *((m.table, m.differences) for m in (fit.marginal("z", times), exact)), strict=True
    ):
        assert ((table["estimate"] - truth["estimate"]).abs() < 0.02 * truth["se"]).all()
        np.testing.assert_allclose(table["se"], truth["se"], rtol=0.01)


@pytest.mark.parametrize("design", ["plain", "robust"])
def test_a_loaded_fit_gives_the_same_answers(design, tmp_path):
    fit = fitted(design)
    fit.save(tmp_path / "fit")
    loaded = sttv.load(tmp_path / "fit")
    for curves in ("smooth", "fitted"):
        for ask in (
            lambda f, c=curves: f.contrast({"z": 1}, {"z": 0}, curves=c),
            lambda f, c=curves: f.survival(PEOPLE, TIMES, given=0.1, curves=c),
        ):
            pd.testing.assert_frame_equal(ask(loaded), ask(fit))
    reordered = cohort().astype({"site": pd.CategoricalDtype(["south", "north"])})[::-1]
    found = pickle.loads(pickle.dumps(loaded.marginal("arm", TIMES, data=reordered)))
    pd.testing.assert_frame_equal(found.table, fit.marginal("arm", TIMES).table, rtol=1e-6)
    with pytest.raises(sttv.InputError, match="`data=`"):
        loaded.marginal("arm", TIMES)
    with pytest.raises(sttv.InputError, match="not the table"):
        loaded.marginal("arm", TIMES, data=cohort()[1:])


@pytest.mark.parametrize(
    ("case", "by"),
    [("adaptive", "edema"), ("stratified", "hormon"), ("formula", "trt"), ("start_stop", None)],
)
def test_a_file_of_format_1_answers_with_its_data(case, by):
    fit, data = sttv.load(FOLDER / f"{case}.sttv"), pd.DataFrame(CASES[case][0]())
    people, times = data[:2], fit.tau * np.array([0.2, 0.4])
    ratio = fit.contrast(people[:1], people[:1].assign(age=50, karno=50), times)
    assert (ratio["lower"] < ratio["upper"]).all()
    with pytest.raises(sttv.InputError, match="`data=`"):
        fit.survival(people, times)
    own, smooth = (fit.survival(people, times, curves=c, data=data) for c in ("fitted", "smooth"))
    np.testing.assert_allclose(own["estimate"], fit.predict_survival(people, times).stack())
    assert np.all(np.abs(own["estimate"] - smooth["estimate"]) < 2 * smooth["se"])
    if by is not None:
        assert (fit.marginal(by, times, data=data).differences["se"] > 0).all()


def test_times_without_support_are_marked():
    data = cohort().assign(entry=0.0)
    short = (data["site"] == "north") | (data["arm"] == 1)
    data = data.assign(event=data["event"] * ~(short & (data["time"] > 1.2)))
    data.loc[short, "time"] = data["time"].clip(upper=1.2)
    fit = fit_small(data, formula="arm + x", strata="site")
    people = pd.DataFrame({"x": 0, "arm": [0, 0, 1], "site": ["south", "north", "south"]})
    flags = fit.survival(people, [0, 1e-3, 1, 2])["supported"].to_numpy().reshape(3, 4)
    assert flags.tolist() == [[True, False, True, True], *[[True, False, True, False]] * 2]
    assert fit.contrast({"arm": 1}, {"arm": 0}, [0.5, 2])["supported"].tolist() == [True, False]
    assert fit.marginal("site", [1, 2]).differences["supported"].tolist() == [True, False] * 2

    late = cohort().assign(entry=2.0, time=lambda d: d["time"] + 2)
    gap = fit_small(
        pd.concat([data.query("time < 1"), late]), entry="entry", constant=True, ties="efron"
    )
    assert gap.survival(PEOPLE[:1], [0.5, 3])["supported"].tolist() == [True, False]
    assert gap.survival(PEOPLE[:1], 3, given=2)["supported"].item()


def test_an_extreme_person_gets_numbers():
    people = PEOPLE.assign(x=[-1e4, 1e4])
    for curves in ("smooth", "fitted"):
        table = fitted().survival(people, TIMES, curves=curves)
        assert np.isfinite(table[ESTIMATES]).all(axis=None)
        assert not table["supported"].any() or curves == "fitted"


def test_recurrent_events_are_warned_of():
    first = cohort().assign(start=0.0).reset_index(names="id")
    both = pd.concat([first, first.assign(start=first["time"], time=2 * first["time"])])
    with pytest.warns(sttv.SttvWarning, match="several events"):
        fit_small(both, entry="start", id="id", constant=True).survival(PEOPLE, 1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.contrast({"arm": 1}, {"arm": 0}), "depends on 'x'"),
        (lambda f: f.contrast({"z": 1, "x": 1}, {"z": 0}), "only one of"),
        (lambda f: f.contrast({"z": 1, "amr": 1}, {"z": 0, "amr": 0}), "Did you mean 'arm'"),
        (lambda f: f.contrast({"site": "north"}, {"site": "south"}), "no hazard ratio"),
        (lambda f: f.contrast(PEOPLE, PEOPLE), "one person"),
        (lambda f: f.contrast({"z": np.nan}, {"z": 0}), "missing"),
        (lambda f: f.contrast({}, {}), "empty"),
        (lambda f: f.contrast(1, 0), "must be a dict"),
        (lambda f: f.contrast({"z": 1}, {"z": 0}, curves="fit"), "Did you mean 'fitted'"),
        (lambda f: f.survival(PEOPLE, 9), "tau"),
        (lambda f: f.survival(PEOPLE, 1, 95), "`level`"),
        (lambda f: f.survival(PEOPLE, 1, given=[0.1, 0.2]), "`given`"),
        (lambda f: f.predict_survival(PEOPLE, 1, given=-1), "`given`"),
        (lambda f: f.marginal("family", 1), "no column of the model"),
        (lambda f: f.marginal("x", 1), "levels="),
        (lambda f: f.marginal("arm", 1, levels=[1, 1]), "distinct"),
        (lambda f: f.marginal("site", 1, levels=["east"]), "unseen"),
    ],
)
def test_unsound_questions_are_refused(ask, message):
    with pytest.raises(sttv.InputError, match=message):
        ask(fitted("everything"))


def test_levels_choose_the_values_and_the_reference():
    marginal = fitted().marginal("x", 1, levels=[1, -1, 0])
    alive = marginal.table.query("measure == 'survival'")["estimate"].to_numpy()
    differences = marginal.differences.query("measure == 'survival'")
    assert differences[["level", "reference"]].to_numpy().tolist() == [[-1, 1], [0, 1]]
    np.testing.assert_allclose(differences["estimate"], alive[1:] - alive[0])
    assert "smooth curves" in str(marginal)
    assert "restricted_mean" in marginal._repr_html_()


@pytest.mark.random
def test_a_restricted_mean_recovers_a_crossing_effect():
    # The hazard is 0.5 in one arm; in the other it is 1 up to time 1, and then 0.25.
    arm, curves = np.arange(3000)[:, None] % 2, {"arm": lambda t: np.log(np.where(t < 1, 2, 0.5))}
    data = sttv.simulate.cohort(3000, curves, covariates=arm, seed=seed())
    fit = quiet_fit(data, time="time", event="event", formula="arm", spans=2)
    row = fit.marginal("arm", 2.5).differences.iloc[1]
    truth = 1 - np.exp(-1) + np.exp(-1) * 4 * (1 - np.exp(-0.375)) - 2 * (1 - np.exp(-1.25))
    assert abs(row["estimate"] - truth) < 3.5 * row["se"] < 0.15
