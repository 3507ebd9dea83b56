"""From a user's file to the outputs, and to one clear message when that cannot be."""

import io
import os
import shlex
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
from distributed import LocalCluster
from support import LOOPBACK, ROOT, complex_cohort, quiet_fit

import sttv_prob as sttv
from sttv_prob import fitting, imputed
from sttv_prob.__main__ import main
from sttv_prob.command import flags
from sttv_prob.results.fit import analysis_of

DATA = complex_cohort(150)[["time", "event", "x", "z", "entry", "site", "count", "family"]]
OUTCOME = ["--time", "time", "--event", "event"]
COX = ["--formula", "x + z", "--constant"]
PLAIN = ["data.csv", *OUTCOME, *COX]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    return tmp_path


@pytest.fixture
def passed(monkeypatch):
    """What a command line hands to `fit`, which does not run."""

    class Reached(Exception):
        pass

    def stop(data, **keywords):
        raise Reached(data, keywords)

    def passed(*arguments):
        with pytest.raises(Reached) as caught:
            main(arguments)
        return caught.value.args

    monkeypatch.setattr(fitting, "fit", stop)
    return passed


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    message = capsys.readouterr().err
    assert caught.value.code == 2 and message.count("\n") == 1
    return message


@pytest.mark.parametrize("method", ["sttv", "adaptive"])
def test_it_prints_and_writes_what_python_gives(method, folder, capsys):
    content = "My study\n" + DATA.to_csv(sep=";", decimal=",", index=False)
    (folder / "data.csv").write_text(content, "utf-16")
    outputs = "--table t.csv --figure f --report r.html --save fit --times 0.5 1 --level 0.95"
    model = f"--time TIME --event Event --formula X --spans 2 --method {method}"
    main(["data.csv", *model.split(), *outputs.split()])
    printed = " ".join(capsys.readouterr().out.split())
    fit = quiet_fit(DATA, time="time", event="event", formula="x", spans=2, method=method)
    for fact in ("150 rows and 8 columns", "utf-16", "semicolon", "Decimal mark comma", "p_const"):
        assert fact in printed
    assert printed.count(fit.timing()["description"]["x"]) == 1
    assert printed.count("Warning:") == len(fit.warnings)
    pd.testing.assert_frame_equal(pd.read_csv("t.csv"), fit.effects([0.5, 1]), check_dtype=False)
    np.testing.assert_allclose(sttv.load("fit").gamma, fit.gamma)
    assert (folder / "f.png").read_bytes().startswith(b"\x89PNG")
    assert f"sttv data.csv {model}" in (folder / "r.html").read_text("utf-8")


def test_every_keyword_has_a_flag():
    text = flags.parser().format_help()
    assert [
        k for k in flags.FIT_KEYWORDS + flags.READER_KEYWORDS if flags.flag(k) not in text
    ] == []


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--spans 3,5 9", {"spans": [3, 5, 9]}),
        ("--knots 0.5 1.5 --tau 2", {"knots": [0.5, 1.5], "tau": 2.0}),
        ("--knots quantile --n-jobs 2", {"knots": "quantile", "n_jobs": 2}),
        ("--alpha X=0.1 z=0", {"alpha": {"x": 0.1, "z": 0.0}}),
        ("--alpha 0.2 --no-standardize", {"alpha": 0.2, "standardize": False}),
        ("--constant Z --robust", {"constant": ["z"], "robust": True}),
        ("--strata SITE family --entry Entry", {"strata": ["site", "family"], "entry": "entry"}),
        ("--m regtv", {"method": "regtv"}),
    ],
)
def test_flags_become_keywords(arguments, expected, passed):
    keywords = passed("data.csv", *OUTCOME, "--formula", "x + z", *arguments.split())[1]
    assert keywords == {"time": "time", "event": "event", "formula": "x + z"} | expected


def test_only_names_of_columns_change_their_case(passed):
    DATA.assign(**{"Log": 1, "DF": 2, "CD4 Count": 3, "North": 4}).to_csv("data.csv", index=False)
    formula = "log(X) + bs(Z, df=4) + I(SITE == 'north') + `cd4 count` + Q('log')"
    expected = "log(x) + bs(z, df=4) + I(site == 'north') + `CD4 Count` + Q('Log')"
    assert passed("data.csv", *OUTCOME, "--formula", formula)[1]["formula"] == expected


def test_events_as_labels(passed, capsys):
    labels = np.resize(["Dead", "alive", "dead.", "NA", "moved"], len(DATA))
    DATA.assign(event=labels).to_csv("data.csv", index=False)
    assert "'alive' (30)" in refusal(capsys, *PLAIN)
    assert "no value 'died'" in refusal(capsys, *PLAIN, "--event-label", "died")
    event = passed(*PLAIN, "--event-label", "dead")[0]["event"]
    np.testing.assert_array_equal(event[:5], [1, 0, 1, np.nan, 0])
    assert "censored: 'alive' (30), 'moved' (30)" in capsys.readouterr().out


@pytest.mark.parametrize(("first", "flag"), [(0, ""), (1, "2"), (1, "died")])
def test_events_with_value_labels(first, flag, passed):
    labels = {"event": {first: "alive", first + 1: "died"}}
    coded = DATA.assign(event=DATA["event"].astype(float) + first)
    pyreadstat.write_sav(coded, "a.sav", variable_value_labels=labels)
    data = passed("a.sav", *OUTCOME, *COX, *["--event-label", flag] * bool(flag))[0]
    np.testing.assert_array_equal(data["event"], DATA["event"])


def test_a_censoring_flag_and_an_unknown_status(capsys):
    flag = (1 - DATA["event"]).mask(DATA.index == 2, 9)
    DATA.assign(CNSR=flag).to_csv("data.csv", index=False)
    model = ["data.csv", "--time", "time", "--event", "CNSR", *COX, "--missing", "drop"]
    main([*model, "--event-label", "0"])
    assert "--missing-values CNSR=9 and --missing drop" in " ".join(capsys.readouterr().out.split())
    main([*model, "--missing-values", "CNSR=9"])
    assert capsys.readouterr().out.count("Warning") == 1
    main([*model, "--missing-values", "CNSR=9", "--event-label", "0"])
    printed = capsys.readouterr().out
    assert f"149 subjects, {DATA['event'].drop(2).sum()} events" in printed
    assert "Warning" not in printed


def test_labels_come_from_the_file_or_from_flags(capsys):
    labels = {"time": "Follow-up (months)", "x": "Dose", "z": "Weight"}
    pyreadstat.write_dta(DATA, "a.dta", column_labels=labels)
    main(["a.dta", *OUTCOME, *COX, "--label", "Z=Mass (kg)", "--save", "fit"])
    schema = analysis_of(sttv.load("fit")).record.schema
    assert (schema.labels, schema.time_unit) == (labels | {"z": "Mass (kg)"}, "months")


def test_onset_dates_and_periods(capsys):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.index, "D")
    days, onset = np.ceil(DATA["time"] * 100), (DATA.index * 7 % 90 - 5.0).where(DATA["x"] > -0.5)
    data = DATA.assign(time=days, jab=np.where(DATA.index == DATA["event"].argmax(), days, onset))
    dates = {name: start + pd.to_timedelta(data[name], "D") for name in ("time", "jab")}
    text = data.assign(start=start, **dates).astype({"jab": str}).replace("NaT", None)
    text.fillna({"jab": "9999-12-31"}, limit=9).to_csv("data.csv", index=False)
    model = ["data.csv", "--event", "event", "--formula", "since(JAB)", "--spans", "1"]
    assert "give --start-date" in refusal(capsys, *model, "--time", "count")
    model += ["--start-date", "start", "--end-date", "time", "--method", "regtv", "--cuts", "30"]
    main(model)
    printed = capsys.readouterr().out
    assert "By period of days since jab" in printed and "--onset-shift=-0.5." in printed
    main([*model, "--onset-shift=-0.5", "--periods", "p.csv", "--efficacy"])
    assert "--onset-shift" not in capsys.readouterr().out
    roles = {"time": "time", "event": "event", "formula": "since(jab)", "spans": 1}
    fit = quiet_fit(data.assign(jab=data["jab"] - 0.5), **roles, method="regtv")
    expected = fit.periods([30], efficacy=True)
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), expected, check_dtype=False)


def test_a_folder_of_parquet_files_on_a_cluster(folder, capsys):
    days = np.ceil(DATA["time"] * 100)
    data = DATA.assign(status=np.where(DATA["event"], "dead", "alive"), start=pd.Timestamp("2020"))
    data["end"] = (data["start"] + pd.to_timedelta(days, "D")).dt.date
    data["jab"] = (data["start"] + pd.to_timedelta(days // 2, "D")).dt.date.where(data["x"] > 0)
    data = data.sort_values(["status", "x"])  # so the first file has no event and no onset
    data.to_parquet("whole.parquet")
    (folder / "parts").mkdir()
    for at, (first, last) in enumerate([(0, 0), (0, 5), (5, 90), (90, None)]):
        pq.write_table(pq.read_table("whole.parquet")[first:last], f"parts/{at}.parquet")
    model = shlex.split("--start-date start --end-date end --event STATUS --event-label dead")
    model += ["--formula", "since(jab) + z", "--constant", "z", "--spans", "1", "--periods"]
    main(["whole.parquet", *model, "expected.csv"])
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as cluster:
        main(["parts", *model, "found.csv", "--scheduler", cluster.scheduler_address])
    assert capsys.readouterr().out.count(f"'dead' ({DATA['event'].sum()})") == 2
    pd.testing.assert_frame_equal(pd.read_csv("found.csv"), pd.read_csv("expected.csv"))
    assert "overwrite the input" in refusal(
        capsys, "parts", *model[:-1], "--save", "parts/1.parquet"
    )
    assert "for one file" in refusal(capsys, "parts", *model[:-1], "--dates", "dmy")
    (folder / "empty").mkdir()
    assert "Parquet" in refusal(capsys, "empty", *model[:-1])


@pytest.mark.parametrize("style", ["mice", "mice without the original", "flong", "mlong"])
def test_stacked_imputations(style, capsys):
    unknown, data = DATA.index % 5 == 0, DATA[["time", "event", "x", "z"]]
    sets = [data.assign(z=data["z"].mask(unknown, value)) for value in (np.nan, -0.5, 0.5)]
    stack = pd.concat([own.assign(m=m, row=own.index + 1) for m, own in enumerate(sets)])
    if style.startswith("mice"):
        path, column = "data.csv", ".imp"
        stack = stack.rename(columns={"m": column, "row": ".id"})
        stack[stack[column] >= ("without" in style)].to_csv(path)
    else:
        path, column = "data.dta", "_mi_m"
        stack = stack.assign(_mi_miss=pd.Series(np.tile(unknown, 3), stack.index).astype(float))
        stack = stack[(stack["m"] == 0) | (stack["_mi_miss"] == 1) | (style == "flong")]
        stack = stack.assign(_mi_miss=stack["_mi_miss"].where(stack["m"] == 0))
        stack.rename(columns={"m": column, "row": "_mi_id"}).to_stata(path, write_index=False)
    model = [path, *OUTCOME, "--formula", "x + z", "--constant", *["z"] * (style == "mice")]
    assert f"--imputation {column}" in refusal(capsys, *model)
    drawn = ["--report", "r.html", "--figure", "f.png", "--table", "t.csv"] * (style == "mice")
    main([*model, "--imputation", column, "--periods", "p.csv", *drawn])
    assert "150 subjects" in capsys.readouterr().out
    options = {"time": "time", "event": "event", "formula": "x + z"}
    pooled = imputed.fit_imputed(sets[1:], **options, constant="z" if drawn else True)
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), pooled.periods(), check_dtype=False)


def test_follow_up_from_dates(folder, passed, capsys):
    rows = ["born,seen,left,event,x,z", "01/02/2000,03/02/2000,01/03/2000,1,1,2"]
    (folder / "a.csv").write_text("\n".join(rows))
    dated = ["a.csv", "--start-date", "born", "--end-date", "left", "--event", "event", *COX]
    assert "Pass --dates dmy or --dates mdy" in refusal(capsys, *dated)
    data, keywords = passed(*dated, "--dates", "dmy", "--entry", "seen", "--unit", "weeks")
    assert data[[keywords["entry"], keywords["time"]]].values.tolist() == [[2 / 7, 29 / 7]]
    assert passed(*dated, "--dates", "mdy")[0]["days"].tolist() == [1]
    for line, cause in [
        ("13/02/2000,,01/02/2000,1,1,2", "before those in 'born', in 1 rows (row 3)"),
        ("13/02/2000,,31/02/2000,1,1,2", "row 3: '31/02/2000'"),
        ("13/02/2000,,31/12/9999,1,1,2", "--missing-values left=9999-12-31"),
    ]:
        (folder / "a.csv").write_text("\n".join([*rows, line]))
        assert cause in refusal(capsys, *dated)
    assert passed("a.csv", "--time", "x", "--event", "event", "--formula", "z")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv", *OUTCOME, *COX], "No such file"),
        (["data.csv", "--time", "time"], "Add --event and --formula. The columns are 'time'"),
        ([*PLAIN, "--cluster", "famly"], "Did you mean 'family'"),
        ([*PLAIN, "--ties", "efon"], "--ties called 'efon'. Did you mean 'efron'"),
        ([*PLAIN, "--spans", "many"], "--spans takes whole numbers"),
        ([*PLAIN, "--knots", "1,5"], "decimal point"),
        ([*PLAIN, "--tau", "soon"], "--tau"),
        ([*PLAIN, "--level", "95"], "--level must lie"),
        ([*PLAIN, "--start-date", "x"], "not both"),
        ([*PLAIN, "--figure", "f.png", "--table", "t.csv", "--times", "99"], "99"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(arguments, cause, capsys):
    assert cause in refusal(capsys, *arguments)
    assert os.listdir() == ["data.csv"]


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ("--table data.csv", "overwrite the input"),
        ("--save sub/../soft", "overwrite the input"),
        ("--report hard", "overwrite the input"),
        ("--figure hard", "overwrite the input"),
        ("--report a --save ./a", "both name"),
        ("--report nowhere/r.html", "no folder"),
        ("--report sub", "is a folder"),
        ("--figure f.docx", "png"),
        ("--table t.parquet", "csv"),
    ],
)
def test_outputs_are_checked_before_the_fit(outputs, cause, folder, passed, capsys):
    (folder / "sub").mkdir()
    (folder / "soft").symlink_to("data.csv")
    for name in ("hard", "hard.png"):
        os.link("data.csv", name)
    assert cause in refusal(capsys, *PLAIN, *outputs.split())


def test_terms_stay_text_in_a_spreadsheet():
    DATA.rename(columns={"x": "=1+1", "z": "é;@z"}).to_csv("data.csv", index=False)
    for table in ("t.csv", "t.xlsx"):
        model = ["--formula", "`=1+1` + `é;@z`", "--constant", "--times", "1"]
        main(["data.csv", *OUTCOME, *model, "--table", table])
    assert pd.read_csv("t.csv")["term"].tolist() == ["'=1+1", "é;@z"]
    cell = openpyxl.load_workbook("t.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_terminal_without_accents(monkeypatch):
    DATA.rename(columns={"x": "é"}).to_csv("data.csv", index=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    main(["data.csv", *OUTCOME, "--formula", "é", "--constant"])
    assert b"\\xe9" in shown.getvalue()


def test_it_writes_though_nobody_reads_what_it_prints():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "sttv_prob", *PLAIN, "--table", "t.csv"],
        env=os.environ | {"PYTHONPATH": str(ROOT)}, stdout=writing, stderr=subprocess.PIPE,
    )  # fmt: skip
    os.close(writing)
    assert (done.returncode, done.stderr, len(pd.read_csv("t.csv"))) == (0, b"", 202)
