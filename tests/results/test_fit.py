"""The result as users meet it: the bundled cohorts, the tables, the print and the figures."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from support import complex_cohort, curves, fit_small, quiet_fit

import sttv_prob as sttv
from sttv_prob.__main__ import main

VETERAN = {"time": "time", "event": "status", "formula": "karno + age"}


@pytest.mark.parametrize(
    ("cohort", "time", "event", "formula", "counts"),
    [
        ("pbc", "years", "death", "age + edema + log(bili)", (418, 161)),
        ("veteran", "time", "status", "karno + age + trt", (137, 128)),
        ("gbsg", "years", "status", "hormon + grade + nodes", (686, 299)),
    ],
)
def test_default_call_on_the_bundled_cohorts(cohort, time, event, formula, counts):
    data = getattr(sttv.datasets, f"load_{cohort}")()
    with pytest.warns(sttv.SupportWarning, match="no support"):
        fit = sttv.fit(data, time=time, event=event, formula=formula)
    table = fit.effects()
    assert (fit.n, fit.n_events) == counts
    assert fit.converged
    assert fit.cv["spans"].tolist() == [3, 5, 9, 13, 17, 21]
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    wild = np.abs(curves(fit)) * fit._record.schema.scale[:, None] > 5
    assert not table["supported"][wild.ravel()].any()


def test_columns_of_the_interface():
    data = complex_cohort()
    fit = fit_small(data, entry="entry", weights="count")
    table = fit.effects([0.5, 1.0])
    assert list(table)[:10] == [
        "term",
        "time",
        "estimate",
        "lower",
        "upper",
        "theta",
        "se",
        "p_positive",
        "p_negative",
        "at_risk",
    ]
    at_risk = [data["count"][(data["entry"] < t) & (data["time"] >= t)].sum() for t in (0.5, 1.0)]
    assert table["at_risk"].tolist() == 2 * at_risk
    assert list(fit.zero_regions()) == ["term", "start", "end"]
    assert list(fit.summary().index) == list(fit.tests().index) == ["x", "z"]


def test_the_result_is_immutable():
    fit = fit_small(complex_cohort())
    with pytest.raises(AttributeError):
        fit.spans = 9
    with pytest.raises(ValueError, match="read-only"):
        fit.gamma[0, 0] = 1
    alpha = fit.alpha
    alpha[:] = 0
    assert fit.alpha.all()


def test_print_and_notebook_display():
    fit = fit_small(complex_cohort().rename(columns={"x": "<b>"}), formula="`<b>` + z")
    for fact in ("300 subjects", "2 spans", "converged", "zero regions"):
        assert fact in str(fit)
        assert fact in fit._repr_html_()
    assert "&lt;b&gt;" in fit._repr_html_()


@pytest.mark.parametrize("hazard_ratio", [False, True])
def test_a_wild_tail_does_not_flatten_the_panel(hazard_ratio):
    fit = quiet_fit(sttv.datasets.load_veteran(), **VETERAN, spans=9)
    figure = fit.plot(hazard_ratio=hazard_ratio)
    figure.canvas.draw()
    assert [axes.get_title() for axes in figure.axes] == ["karno", "age"]
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {
        "estimate",
        "95% interval",
        "estimated zero",
        "ordinary Cox",
        "events",
        "no support",
    }
    limits = np.array(figure.axes[0].get_ylim())
    assert (
        np.abs(np.log(limits) if hazard_ratio else limits).max() < np.abs(curves(fit)[0]).max() / 5
    )


def test_survival_figure_draws_the_prediction():
    data = complex_cohort()
    fit = fit_small(data)
    lines = fit.plot_survival(data[:2]).axes[0].lines
    np.testing.assert_allclose(
        [line.get_ydata() for line in lines], fit.predict_survival(data[:2], lines[0].get_xdata())
    )


def test_command_line(tmp_path, capsys):
    main(["veteran", "--method", "adaptive", "--figure", str(tmp_path / "figure.png")])
    assert "137 subjects" in capsys.readouterr().out
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_frequentist_fit_imports_neither_jax_nor_matplotlib():
    program = (
        "import sys, sttv_prob as s;"
        f"s.fit(s.datasets.load_veteran(), **{VETERAN}, method='adaptive').tests();"
        "assert not {'jax', 'numpyro', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_every_public_name_has_a_docstring():
    found = [getattr(sttv, name) for name in sttv.__all__ if name != "__version__"] + [
        sttv.models.NumPyroModel
    ]
    for owner in found[:]:
        members = vars(owner).items() if inspect.isclass(owner) or inspect.ismodule(owner) else ()
        found += [
            m
            for name, m in members
            if name[0] != "_" and (inspect.isfunction(m) or isinstance(m, property))
        ]
    assert [member for member in found if not member.__doc__] == []


def test_effects_of_chosen_terms_as_hazard_ratios():
    fit = fit_small(complex_cohort())
    logs, ratios = fit.effects([0.5, 1]), fit.effects([0.5, 1], terms="z", hazard_ratio=True)
    assert ratios["term"].tolist() == ["z", "z"]
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(np.log(ratios[column]), logs[column][2:])
    assert fit.effects(1, terms=["z", "x"])["term"].tolist() == ["z", "x"]
    with pytest.raises(sttv.InputError, match="no term 'y'"):
        fit.effects(terms="y")


@pytest.mark.parametrize("method", ["sttv", "regtv", "adaptive"])
def test_a_constant_term_shows_its_hazard_ratio(method):
    options = {"time": "rfstime", "event": "status", "formula": "hormon", "ties": "efron"}
    fit = sttv.fit(sttv.datasets.load_gbsg(), **options, constant=True, method=method)
    row = fit.summary().loc["hormon", ["hazard_ratio", "lower", "upper", "p_value"]]
    # From summary(coxph(Surv(rfstime, status) ~ hormon, gbsg)) in R.
    np.testing.assert_allclose(row.astype(float), [0.6949, 0.5438, 0.8879, 0.0036], atol=6e-5)
    for text in ("0.695", "0.544 to 0.888", "0.0036"):
        assert text in str(fit)
        assert text in fit._repr_html_()
