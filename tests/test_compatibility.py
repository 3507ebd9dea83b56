"""The two promises of every release: programs keep working, and saved fits open whole.

The files under reference/ were written by commit acda244, and are never written again.
"""

import inspect
import json
from functools import reduce

import numpy as np
import pytest
from reference.format_1.write import CASES, FOLDER, answers
from support import REFERENCE

import sttv_prob as sttv
from sttv_prob.__main__ import main

RELEASED = json.loads((REFERENCE / "interface_1.json").read_text())


def default_of(parameter):
    if parameter.default is sttv.simulate.PAPER_CURVES:
        return "PAPER_CURVES"
    return None if parameter.default is parameter.empty else repr(parameter.default)


@pytest.mark.parametrize("name", RELEASED)
def test_released_names_keep_their_parameters(name):
    member = reduce(getattr, name.split("."), sttv)
    if RELEASED[name] is None:
        assert member is not None
        return
    now = [p for p in inspect.signature(member).parameters.values() if p.name != "self"]
    by_name = {parameter.name: parameter for parameter in now}
    for position, (parameter, kind, default) in enumerate(RELEASED[name]):
        assert default in (None, default_of(by_name[parameter]))
        if kind == "positional_or_keyword":
            assert now[position].name == parameter
            assert now[position].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
    required = {p.name for p in now if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
    assert required <= {parameter for parameter, _, default in RELEASED[name] if default is None}


@pytest.mark.parametrize(
    ("arguments", "figure", "subjects"),
    [
        (["--method", "adaptive"], "sttv_pbc.png", 416),
        (["pbc", "--method", "regtv", "--figure", "a.pdf"], "a.pdf", 416),
        (["veteran", "--method", "sttv"], "sttv_veteran.png", 137),
        (["gbsg", "--method=adaptive", "--figure=b.png"], "b.png", 686),
    ],
)
def test_released_command_lines(arguments, figure, subjects, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(arguments)
    assert f"{subjects} subjects" in capsys.readouterr().out
    assert (tmp_path / figure).stat().st_size > 5000


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_file_of_format_1_gives_the_answers_that_it_gave(case, saved_again, tmp_path):
    fit = sttv.load(FOLDER / f"{case}.sttv")
    if saved_again:
        fit.save(tmp_path / "again")
        fit = sttv.load(tmp_path / "again")
    found = answers(fit, CASES[case][0]())
    for table, columns in json.loads((FOLDER / f"{case}.json").read_text()).items():
        for column, values in columns.items():
            if all(isinstance(value, float) for value in values):
                np.testing.assert_allclose(found[table][column], values, 1e-7, 1e-10, err_msg=table)
            else:
                assert found[table][column] == values
    assert f"{fit.n:,.0f} subjects" in str(fit)
    assert fit.plot(fit.terms[0]).axes[0].get_title() == fit.terms[0]


def test_the_first_saved_file_opens_whole():
    fit = sttv.load(FOLDER / "first.sttv")
    patient = {"age": [50], "bili": [2.0], "edema": [0.5], "sex": ["f"]}
    found = {
        "effects": fit.effects([1, 4])[["estimate", "lower", "upper", "se"]],
        "band": fit.effects([1, 4], simultaneous=True)[["lower", "upper"]],
        "tests": fit.tests()[["p_no_effect", "p_constant"]],
        "survival": fit.predict_survival(patient, [1, 4]),
        "cv": fit.cv["loss"],
    }
    for name, values in json.loads((FOLDER / "first.json").read_text()).items():
        np.testing.assert_allclose(found[name], values, 1e-7, 1e-12)
    assert "418 subjects" in str(fit)
    assert len(fit.plot().axes) == len(fit.terms)
    assert len(fit.residuals(data=sttv.datasets.load_pbc())) == 418
