"""The report says what the fit says, stands alone, and keeps the user's text as text."""

import base64
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference.format_1.write import CASES, FOLDER
from support import fit_small, small_cohort

import sttv_prob as sttv
from sttv_prob.phrases import sized
from sttv_prob.results.fit import analysis_of

LABEL = '<script src="x.js">&amp; $a_$'


class Page(HTMLParser):
    def __init__(self, fit, path, **options):
        super().__init__()
        self.tags, self.parts = [], []
        fit.report(path, **options)
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.parts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.parts.append(f"`{data}`" if self.tags and self.tags[-1][0] == "code" else data)

    def handle_endtag(self, tag):
        self.tags.append(("/" + tag, {}))


@pytest.fixture(scope="module")
def data():
    data = small_cohort().assign(arm=np.resize(["0", LABEL, "b"], 300))
    data.loc[:2, "z"] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(data):
    return fit_small(
        data, formula="x + arm + z + x:z", constant=["arm", "z", "x:z"], missing="drop", tau=6
    )


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return Page(fit, tmp_path_factory.mktemp("report") / "r.html", title=LABEL, margin=1.5)


def test_it_holds_what_a_reader_and_a_reviewer_need(fit, page):
    smooth = fit.effects([1.0], hazard_ratio=True, curves="smooth").iloc[0]
    cox = fit.summary().loc["x"]
    ordinary = np.exp(cox["cox_estimate"] + np.array([0, -1.959964, 1.959964]) * cox["cox_se"])
    first = fit.periods().iloc[0]
    for expected in [
        f"297 subjects, {fit.n_events:.0f} events",
        "3 rows, for missing values in z (3)",
        *fit.timing(margin=1.5)["description"],
        " 1 {} {}".format(*sized(*smooth[["estimate", "lower", "upper"]])),
        "ordinary Cox {} {}".format(*sized(*ordinary)),
        "{} {}".format(*sized(*first[["hazard_ratio", "lower", "upper"]])),
        "arm: b against 0",
        "It holds where the terms of z are zero",
        f"arm, all its terms together {fit.tests('variable').loc['arm', 'p_no_effect']:.2g}",
        "sttv_prob.fit(data, time='time', event='event', formula='x + arm + z + x:z'",
        f"sttv_prob {sttv.__version__}, Python",
    ]:
        assert expected in page.text
    assert fit.warnings and all(warning in "".join(page.parts) for warning in fit.warnings)


def test_an_estimated_zero_is_not_a_finding(fit, page):
    start = fit.zero_regions()["start"].iloc[0]
    assert re.search(f"Appendix .* zero regions .*{start:.3g} to .*? does not show", page.text)


def test_it_stands_alone_and_labels_stay_text(fit, page):
    assert f"arm: {LABEL} against 0" in page.parts and page.parts.count(LABEL) == 2
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 3  # the curve of x, its periods, and survival by arm
    for source in sources:
        picture = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        assert not re.search(rb'href="[^#]', picture)
    assert plt.get_fignums() == []


def test_a_loaded_fit_gives_the_same_page(fit, data, page, tmp_path):
    fit.save(tmp_path / "fit")
    loaded, options = sttv.load(tmp_path / "fit"), {"title": LABEL, "margin": 1.5}
    assert Page(loaded, tmp_path / "r.html", data=data, **options).text == page.text
    bare, groups = Page(loaded, tmp_path / "r.html", **options).text, "Survival by group.*Timing in"
    assert re.sub(groups, "", bare) == re.sub(groups, "", page.text)
    assert "holds no subjects" in bare


def test_labels_and_a_unit_replace_the_names_for_one_report(tmp_path):
    fit = fit_small(small_cohort(), formula="x")
    text = Page(fit, tmp_path / "r.html", labels={"x": "Dose"}, time_unit="months", cuts=[0.7]).text
    body, appendix = text.split("Appendix")
    assert "Dose, per unit" in body and "Person-months" in body and " months" in body
    assert "0 to 0.7" in body
    assert "Optimiser" in appendix and "Optimiser" not in body
    assert "Dose" not in str(fit)
    with pytest.raises(sttv.InputError, match="Did you mean 'time'"):
        fit.report(tmp_path / "r.html", labels={"tme": "Follow-up"})


def test_a_file_of_format_1_needs_its_data_for_the_timing_only(tmp_path):
    old = sttv.load(FOLDER / "sttv.sttv")
    bare = Page(old, tmp_path / "r.html").text
    assert "timing is not known" in bare and "did not record its call" in bare
    whole = Page(old, tmp_path / "r.html", data=CASES["sttv"][0]()).text
    assert all(sentence in whole for sentence in old.timing()["description"])


def test_a_warning_that_comes_after_the_fit_is_on_the_page(tmp_path):
    cox = fit_small(small_cohort(), formula="x", constant=True)
    analysis_of(cox).tests()["converged"] = False
    assert "null fit for 'x' did not converge" in Page(cox, tmp_path / "r.html").text


def test_a_refusal_keeps_an_earlier_report(fit, tmp_path):
    (path := tmp_path / "r.html").write_text("earlier")
    with pytest.raises(sttv.InputError, match="level"):
        fit.report(path, level=95)
    assert path.read_text() == "earlier"
