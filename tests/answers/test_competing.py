"""Competing risks, of fits and of posteriors."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import EVERYTHING, complex_cohort, fit_small

import sttv_prob as sttv

TIMES = [0.3, 1.0, 2.0]
PEOPLE = pd.DataFrame({"x": [-1, 0.7], "z": 0.3, "arm": [0, 1], "site": ["north", "south"]})


@cache
def cohort():
    data = complex_cohort().assign(arm=np.arange(300) % 2)
    other = (np.arange(300) % 3 == 0) & (data["time"] < 1.5)
    return data.assign(relapse=data["event"] * ~other, death=data["event"] * other)


@cache
def fits(**options):
    return {
        "relapse": fit_small(cohort(), event="relapse", formula="arm + x", **options),
        "death": fit_small(cohort(), event="death", formula="z", **options | {"strata": None}),
    }


@pytest.mark.parametrize("curves", ["smooth", "fitted"])
@pytest.mark.parametrize("options", [{}, EVERYTHING | {"cluster": "family"}])
def test_incidences_and_survival_sum_to_one(options, curves):
    risks = sttv.competing_risks(fits(**options))
    for given in (None, 0.5):
        table = risks.incidence(PEOPLE, TIMES, given=given, curves=curves)
        alive = risks.survival(PEOPLE, TIMES, given=given, curves=curves)["estimate"]
        np.testing.assert_allclose(
            table.groupby(["row", "time"])["estimate"].sum() + alive.to_numpy(), 1
        )
    assert list(table)[:7] == ["cause", "row", "time", "estimate", "se", "lower", "upper"]
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    each = [fit.survival(PEOPLE, 1, curves=curves)["estimate"] for fit in fits(**options).values()]
    np.testing.assert_allclose(
        risks.survival(PEOPLE, 1, curves=curves)["estimate"], each[0] * each[1]
    )
    shares = risks.marginal("arm", TIMES, curves=curves).table.query("measure != 'restricted_mean'")
    np.testing.assert_allclose(shares.groupby(["level", "time"])["estimate"].sum(), 1)


def test_the_slopes_of_an_incidence_are_those_of_survival():
    # After the last death only relapse is left, and its incidence is one less survival.
    risks = sttv.competing_risks(fits())
    table = risks.incidence(PEOPLE, 2.5, given=1.5).set_index("cause")
    alive = fits()["relapse"].survival(PEOPLE, 2.5, given=1.5)
    np.testing.assert_allclose(table.loc["relapse", "se"], alive["se"])
    np.testing.assert_allclose(table.loc["relapse", "lower"], 1 - alive["upper"])
    assert (table.loc["death", "estimate"] < 1e-12).all()


def test_a_tau_that_hides_events_ends_the_range():
    cut = fit_small(cohort(), event="death", formula="z", tau=1.0)
    risks = sttv.competing_risks({"relapse": fits()["relapse"], "death": cut})
    assert "up to time 1\n" in str(risks)
    with pytest.raises(sttv.InputError, match="the same one"):
        risks.incidence(PEOPLE, 2)


@pytest.mark.parametrize("options", [{}, {"cluster": "family"}])
def test_loaded_fits_compete(options, tmp_path):
    options = options | {"tau": 2.5, "constant": True}
    for name, fit in fits(**options).items():
        fit.save(tmp_path / name)
    loaded = {name: sttv.load(tmp_path / name) for name in fits()}
    risks, again = sttv.competing_risks(fits(**options)), sttv.competing_risks(loaded)
    if "cluster" in options:
        with pytest.raises(sttv.InputError, match="`data=`"):
            again.incidence(PEOPLE, TIMES)
        again = sttv.competing_risks(loaded, cohort())
    pd.testing.assert_frame_equal(again.incidence(PEOPLE, TIMES), risks.incidence(PEOPLE, TIMES))
    found = sttv.competing_risks(loaded).marginal("arm", TIMES, data=cohort())
    pd.testing.assert_frame_equal(found.differences, risks.marginal("arm", TIMES).differences)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d[1:], {}, "300 and 299 rows"),
        (lambda d: d.assign(time=d["time"] * 2), {}, "times of follow-up differ"),
        (lambda d: d, {"weights": "count"}, "weights"),
        (lambda d: d, {"cluster": "family"}, "clusters differ"),
        (lambda d: d, {"robust": True}, "robust"),
        (lambda d: d, {"event": "event"}, "do not compete"),
        (lambda d: d.assign(x=-d["x"]), {}, "'x' differs"),
    ],
)
def test_other_cohorts_are_refused(change, options, message, tmp_path):
    one = fit_small(cohort(), event="relapse", constant=True)
    other = fit_small(change(cohort()), **{"event": "death", "constant": True} | options)
    with pytest.raises(sttv.InputError, match=message):
        sttv.competing_risks({"one": one, "other": other})
    if "'x'" not in message:  # the rest can be told without the rows
        other.save(tmp_path / "other")
        with pytest.raises(sttv.InputError, match=message):
            sttv.competing_risks({"one": one, "other": sttv.load(tmp_path / "other")})


def test_rows_in_another_order_are_matched_by_their_labels():
    options = {"event": "death", "formula": "z", "cluster": "family"}
    shuffled = fit_small(cohort().sample(frac=1, random_state=0), **options)
    straight = fits(cluster="family")
    tables = [
        sttv.competing_risks(one).marginal("arm", 1).table
        for one in (straight, straight | {"death": shuffled})
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_what_is_not_several_fits_is_refused():
    for wrong in (list(fits().values()), {"one": fits()["death"]}, fits() | {"more": 3}):
        with pytest.raises(sttv.InputError, match="fit"):
            sttv.competing_risks(wrong)
