"""Every figure: what it draws, and the options that they all share."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import fit_small, small_cohort

import sttv_prob as sttv

LEVELS = ["$5 or $9", "_other"]
PEOPLE = pd.DataFrame({"x": [-1, 1], "arm": LEVELS}, pd.Index(LEVELS, name="$a$"))


@cache
def cohort():
    data, other = small_cohort(200), np.arange(200) % 3 == 0
    return data.assign(
        arm=np.where(data["z"] > 0, *LEVELS), time=data["time"] + 10, start=10.0,
        first=data["event"] * ~other, second=data["event"] * other,
    )  # fmt: skip


@cache
def fit(event="event", **options):
    return fit_small(cohort(), event=event, entry="start", **{"formula": "arm + x"} | options)


@cache
def risks():
    return sttv.competing_risks({name: fit(name, constant=True) for name in ("first", "second")})


FIGURES = {
    "effects": lambda **view: fit().plot("x", **view),
    "prediction": lambda **view: fit().plot_survival(PEOPLE, **view),
    "survival": lambda **view: fit().plot_survival(PEOPLE, level=0.9, **view),
    "contrast": lambda **view: fit().plot_contrast({"x": 1}, {"x": 0}, **view),
    "marginal": lambda **view: fit().marginal("arm", 11).plot(**view),
    "difference": lambda **view: fit().marginal("arm", 11).plot_difference(**view),
    "incidence": lambda **view: risks().plot_incidence(PEOPLE, **view),
    "marginal incidence": lambda **view: risks().marginal("arm", 11).plot("first", **view),
}


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_takes_axes_a_range_and_a_logarithmic_axis(name):
    figure, (left, right) = plt.subplots(1, 2)
    assert FIGURES[name](ax=right, time_range=(None, 12), log_time=True) is figure
    assert (right.get_xlim(), right.get_xscale()) == ((10, 12), "log")
    assert np.ptp(right.lines[0].get_xdata()) == pytest.approx(2)
    assert not left.has_data()
    assert plt.get_fignums() == [figure.number]


def test_a_logarithmic_axis_from_zero_starts_at_the_first_event():
    data = small_cohort(200).query("time > 0.1")
    axes = fit_small(data, constant=True).plot(log_time=True).axes[0]
    assert axes.get_xlim()[0] == pytest.approx(data.query("event == 1")["time"].min())


@pytest.mark.parametrize(
    "view", [{"time_range": (12, 11)}, {"time_range": 12}, {"time_range": (0, 5)}, {"ax": "left"}]
)
def test_a_view_that_cannot_be_drawn_is_refused(view):
    with pytest.raises(sttv.InputError, match=f"`{next(iter(view))}`"):
        fit().plot(**view)


def test_labels_stay_text():
    axes = fit().plot_survival(PEOPLE).axes[0]
    assert legend_of(axes) == [r"\$5 or \$9", "_other"]
    assert axes.get_legend().get_title().get_text() == r"\$a\$"


def test_marginal_survival_lies_over_kaplan_and_meier_with_numbers_at_risk():
    figure = fit().marginal("arm", 11).plot()
    figure.canvas.draw()
    axes, group = figure.axes[0], cohort().query("arm == '_other'").sort_values("time")
    times, estimate = axes.lines[1].get_data()
    table = fit().marginal("arm", times).table.query("level == '_other' and measure == 'survival'")
    np.testing.assert_allclose(estimate, table["estimate"])
    alive = np.cumprod(1 - group["event"] / np.arange(len(group), 0, -1))[group["event"] == 1]
    np.testing.assert_allclose(axes.lines[3].get_ydata()[1:-1], alive)
    counts = [str((group["time"] >= tick).sum()) for tick in axes.get_xticks()]
    assert [text.get_text() for text in axes.texts][-len(counts) - 1 :] == ["_other", *counts]
    assert "Kaplan–Meier" in legend_of(axes)


def test_observed_incidences_and_survival_sum_to_one():
    marginal = risks().marginal("arm", 11)
    first, second = marginal.plot().axes[0].lines[4:6]
    alive = marginal.plot(measure="survival").axes[0].lines[2]
    np.testing.assert_allclose(first.get_ydata() + second.get_ydata() + alive.get_ydata(), 1)


def test_an_adaptive_fit_shows_its_probabilities_and_timing():
    adaptive = fit(method="adaptive", spans=None, constant="arm")
    figure, shown = adaptive.plot(), adaptive.timing().loc["x"]
    constant, varying = figure.axes
    assert (len(constant.child_axes), len(varying.child_axes)) == (0, 1)
    marks = {line.get_label(): line.get_xdata()[0] for line in varying.lines}
    assert marks["begun by (95%)"] == shown["begins_by"]
    assert marks["lasts until (95%)"] == shown["lasts_until"]
    outline = varying.child_axes[0].collections[0].get_paths()[0].vertices
    early = adaptive.effects(10, terms="x")["p_positive"].item()
    assert outline[outline[:, 0] == 10, 1].max() == pytest.approx(early)
    assert not adaptive.plot("x", probability=False).axes[0].child_axes
    assert not fit().plot("x").axes[0].child_axes
