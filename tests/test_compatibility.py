"""The two promises of every release: programs keep working, and saved fits open whole.

The files under reference/ were written by the releases themselves, and are never written again:
those numbered 1 by commit acda244, and those numbered 2 by commit 02077ae.
"""

import inspect
import json
from functools import reduce

import numpy as np
import pytest
from reference.format_1 import write as format_1
from reference.format_2 import write as format_2
from reference.format_2.write import default_of
from support import REFERENCE

import sttv_prob as sttv
from sttv_prob.__main__ import main
from sttv_prob.command.flags import parser

FORMATS = {1: format_1, 2: format_2}
RELEASED = {n: json.loads((REFERENCE / f"interface_{n}.json").read_text()) for n in FORMATS}


@pytest.mark.parametrize(("release", "name"), [(n, name) for n in FORMATS for name in RELEASED[n]])
def test_released_names_keep_their_parameters(release, name):
    member, released = reduce(getattr, name.split("."), sttv), RELEASED[release][name]
    if released is None:
        assert member is not None
        return
    now = [p for p in inspect.signature(member).parameters.values() if p.name != "self"]
    by_name = {parameter.name: parameter for parameter in now}
    for position, (parameter, kind, default) in enumerate(released):
        if kind == "var_keyword":  # it only refused unknown options
            continue
        assert default in (None, default_of(by_name[parameter]))
        if kind == "positional_or_keyword":
            assert now[position].name == parameter
            assert now[position].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
    required = {p.name for p in now if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
    assert required <= {parameter for parameter, _, default in released if default is None}


def test_released_flags_take_what_they_took():
    now = {flag: action for action in parser()._actions for flag in action.option_strings}
    for flag, (count, choices) in json.loads((REFERENCE / "flags_2.json").read_text()).items():
        assert now[flag].nargs == count, flag
        assert now[flag].choices is None or set(choices) <= set(now[flag].choices), flag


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
@pytest.mark.parametrize(("number", "case"), [(n, c) for n in FORMATS for c in FORMATS[n].CASES])
def test_a_saved_fit_gives_the_answers_that_it_gave(number, case, saved_again, tmp_path):
    release = FORMATS[number]
    fit = sttv.load(release.FOLDER / f"{case}.sttv")
    if saved_again:
        fit.save(tmp_path / "again")
        fit = sttv.load(tmp_path / "again")
    found = release.answers(fit, release.CASES[case][0]())
    for table, columns in json.loads((release.FOLDER / f"{case}.json").read_text()).items():
        for column, values in columns.items():
            if all(isinstance(value, float) for value in values):
                np.testing.assert_allclose(found[table][column], values, 1e-7, 1e-10, err_msg=table)
            else:
                assert found[table][column] == values
    assert f"{fit.n:,.0f} subjects" in str(fit)
    assert fit.plot(fit.terms[0]).axes[0].get_title() == fit.terms[0]


def test_the_first_saved_file_opens_whole():
    fit = sttv.load(format_1.FOLDER / "first.sttv")
    patient = {"age": [50], "bili": [2.0], "edema": [0.5], "sex": ["f"]}
    found = {
        "effects": fit.effects([1, 4])[["estimate", "lower", "upper", "se"]],
        "band": fit.effects([1, 4], simultaneous=True)[["lower", "upper"]],
        "tests": fit.tests()[["p_no_effect", "p_constant"]],
        "survival": fit.predict_survival(patient, [1, 4]),
        "cv": fit.cv["loss"],
    }
    for name, values in json.loads((format_1.FOLDER / "first.json").read_text()).items():
        np.testing.assert_allclose(found[name], values, 1e-7, 1e-12)
    assert "418 subjects" in str(fit)
    assert len(fit.plot().axes) == len(fit.terms)
    assert len(fit.residuals(data=sttv.datasets.load_pbc())) == 418
