"""Summaries, codes, identifiers, headers and dates, as other programs and people write them."""

import bz2
import datetime
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import sttv_prob as sttv
from sttv_prob.data.files import delimited

NUMBERS = pd.DataFrame({"id": range(1, 21), "time": range(9, 69, 3), "dead": [0, 1] * 10})
NAMED = NUMBERS.assign(id="P" + NUMBERS["id"].astype(str))


def text(frame=NUMBERS, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return sttv.read_table(tmp_path / "file", **options)

    return read


@pytest.fixture
def written(tmp_path):
    def written(write, frame, **options):
        write(frame, path := str(tmp_path / "written"), **options)
        with open(path, "rb") as file:
            return file.read()

    return written


@pytest.fixture(params=["small", "large"])
def either_route(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE", 0)
        monkeypatch.setattr(delimited, "_SAMPLE", 4)


def workbook(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(content := io.BytesIO())
    return content.getvalue()


def assert_same(frame, expected):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


@pytest.mark.parametrize("frame", [NUMBERS, NAMED], ids=["numbered", "named"])
@pytest.mark.parametrize(
    "below",
    [
        "\nMin,9,0\nMax,66,1\n",
        "Min.,9,0\nMedian,37.5,0.5\nMax.,66,1\n",
        "N,20,20\nMean (SD),37.5 (17.7),0.5 (0.5)\n",
        ",,\nSD,17.7,0.5\nQ1,23,0\nSource: the registry,,\n",
        "Maximum age,66,1\n",
        "\n,time,dead\nMin,9,0\n",
    ],
)
def test_summary_rows_are_no_subjects(frame, below, read, either_route):
    assert_same(read(text(frame) + below), frame)


@pytest.mark.parametrize("below", ["Max,30,1\nTotal,9,9\n", "\n,9,0\n,66,1\n"])
def test_rows_that_may_be_summaries_are_counted_in_the_advice(below, read):
    with pytest.raises(sttv.InputError, match="footer=2"):
        read(text(NAMED) + below)
    assert_same(read(text(NAMED) + below, footer=2), NAMED)


@pytest.mark.parametrize("below", ["Max Weber,30,1\n", "SD,30,1\n", "\nP21,30,1\nP22,8,0\n"])
def test_last_subjects_stay(below, read):
    assert len(read(text(NAMED) + below)) == 20 + below.count(",") // 2


def test_codes_decide_no_other_columns_decimal_mark(read, either_route):
    frame = read('bmi,other\n27.345,"1,2"\n31.120,3\n22.500,1\n', columns="bmi")
    assert frame["bmi"].tolist() == [27.345, 31.12, 22.5]
    for codes in (("1,2", "0,3", "12,4", "35,44"), ("174.9", "36.15", "42.0")):
        content = "x;other\n" + "".join(f"1.234;{code}\n" for code in codes)
        with pytest.raises(sttv.InputError, match="group thousands"):
            read(content, columns="x")
    assert read("x;other;age\n1.234;174.9;61,5\n", columns="x")["x"].tolist() == [1234]


def test_a_code_for_missing(read, either_route):
    content = "time,nodes,site\n9,9,NA\n5,0,lung\n20,1,?\nNA,2,colon\n"
    frame = read(content, missing_values={"Nodes": 9, "*": ["?"]})
    assert frame.isna().to_numpy().nonzero()[1].tolist() == [1, 2, 2, 0]
    with pytest.warns(sttv.SttvWarning, match="In column 'time', 9 was read as missing"):
        read(content, missing_values=[9])
    assert read(content, missing_values=[], columns="site")["site"][0] == "NA"
    with pytest.raises(sttv.InputError, match="Did you mean 'nodes'"):
        read(content, missing_values={"node": 9})


def test_the_advised_code_spares_other_columns(read, written):
    frame = pd.DataFrame({"time": [9.0, 5, 7], "nodes": [0.0, 9, 1]})
    content = written(pyreadstat.write_sav, frame, variable_value_labels={"nodes": {9: "Unknown"}})
    with pytest.warns(sttv.SttvWarning) as caught:
        read(content)
    advice = eval(re.search("missing_values=(.*})", str(caught[0].message))[1])
    for markers in (advice, ["Unknown"]):
        assert_same(read(content, missing_values=markers), frame.assign(nodes=[0, np.nan, 1]))


@pytest.mark.parametrize("name", ["id", "familyID"])
@pytest.mark.parametrize("ids", [[f"1.{at}" for at in range(1, 21)], [*"123456789", "007", "8"]])
def test_identifiers_stay_apart(name, ids, read, either_route):
    for frame in (pd.DataFrame({name: ids, "x": 1}), pd.DataFrame({"x": 1, name: ids})):
        assert read(text(frame))[name].tolist() == ids


def test_a_measurement_may_be_written_in_two_ways(read, either_route):
    assert read("x,y\n1.5,1\n1.50,1\n2,1\n2.0,1\n")["x"].tolist() == [1.5, 1.5, 2, 2]
    with pytest.warns(sttv.SttvWarning, match="1.1 and 1.10"):
        assert read("x,y\n1.1,1\n1.10,1\n")["x"].nunique() == 2


@pytest.mark.parametrize(
    ("separator", "quote"), [(" ", '"'), ("\t", '"'), (",", '"'), ("\t", ""), (";", "")]
)
def test_row_names_as_r_writes_them(separator, quote, read, either_route):
    label = '"Lung, NOS"' if quote else "Lung, NOS"
    rows = [[f"{quote}{name}{quote}" for name in ("time", "site")]]
    rows += [[f"{quote}P{at}{quote}", str(at + 9), label] for at in range(6)]
    frame = read("\n".join(map(separator.join, rows)))
    assert frame.iloc[2].to_dict() == {"column 1": "P2", "time": 11, "site": "Lung, NOS"}


def test_quotation_marks_as_r_escapes_them(read):
    assert read('"t" "x"\n"1" 2 "a \\"b\\" c"\n"2" 3 "d"\n')["x"][0] == 'a "b" c'


def test_a_summary_in_any_language_is_no_subject(read):
    assert_same(read(text() + "Kleinster Wert,9,0\nStreuung,17.7,0.5\n"), NUMBERS)
    with pytest.raises(sttv.InputError, match="footer=1"):
        read(text() + "Spannweite,57,1\n")


def test_a_header_of_two_rows(read):
    rows = [["id", "time", "Before", None, "After", None], [None, "(days)", "hb", "wbc", "hb", "k"]]
    rows += [[at, 2 * at, 1.5, 3, 4, 5] for at in range(5)]
    names = ["id", "time (days)", "Before hb", "wbc", "After hb", "k"]
    sheet = workbook(rows, ["A1:A2", "C1:D1", "E1:F1"])
    for content in (sheet, text(pd.DataFrame(rows, dtype=object), header=False)):
        assert_same(read(content), pd.DataFrame(rows[2:], columns=names))


def test_repeated_names_are_numbered(read):
    with pytest.warns(sttv.SttvWarning, match="Several columns are named 'Complete[?]'"):
        frame = read("t,Complete?,x,Complete?\n1,0,5,2\n")
    assert frame.iloc[0].to_dict() == {"t": 1, "Complete? (1)": 0, "x": 5, "Complete? (2)": 2}


@pytest.mark.parametrize("word", ["Unknown", "still in hospital", "57+"])
def test_a_first_subject_with_a_word_for_a_number(word, read):
    content = f"id,t,arm\nP0,{word},a\n" + "".join(f"P{at},{at},a\n" for at in range(1, 9))
    with pytest.warns(sttv.SttvWarning, match="stays text, since row 2"):
        assert len(read(content)) == 9
    assert read(content, missing_values={"t": word})["t"].sum() == 36


FAR = [datetime.date(9999, 12, 31), datetime.date(1583, 1, 1), datetime.date(2020, 2, 29), None]


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_sav,
        pyreadstat.write_dta,
        pyreadstat.write_xport,
        pyreadstat.write_por,
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_csv(path, index=False),
    ],
)
def test_far_dates(write, read, written):
    found = read(written(write, pd.DataFrame({"X": 1.0, "SEEN": FAR})))["SEEN"]
    assert found.to_numpy("M8[D]").tolist() == FAR


@pytest.mark.parametrize("shown", ["%tdnn/dd/CCYY", "%d", "%tcDDmonCCYY", "%tw", "%tmCCYY", "%tq"])
def test_stata_dates_are_those_of_pandas_reader(shown, read, written):
    frame = pd.DataFrame({"x": 1.0, "seen": [535.0, -3.0, np.nan]})
    content = written(pyreadstat.write_dta, frame, variable_format={"seen": shown})
    expected = pd.read_stata(io.BytesIO(content))["seen"]
    np.testing.assert_array_equal(read(content)["seen"], expected)


def test_other_stored_dates_and_durations(read, written):
    frame = pd.DataFrame({"a": [366.0], "b": [90_000.0], "c": [90_000.0], "d": [5.0]})
    shown = {"a": "YYMMDDN8.", "b": "E8601DT19.", "c": "TIME8.", "d": "BEST12."}
    found = read(written(pyreadstat.write_xport, frame, variable_format=shown)).iloc[0].tolist()
    assert found == [pd.Timestamp("1961"), pd.Timestamp("1960-01-02 01:00"), pd.Timedelta("25h"), 5]


@pytest.mark.parametrize("version", [5, 8])
def test_an_xpt_file_of_several_data_sets(version, read, written):
    first, second = (
        written(pyreadstat.write_xport, frame, file_format_version=version, table_name=name)
        for name, frame in (("ADTTE", NUMBERS), ("ADSL", NAMED[["id"]]))
    )
    content = first + second[240:]  # one library's header, and two members
    with pytest.raises(sttv.InputError, match=r"\['ADTTE', 'ADSL'\].*sheet="):
        read(content)
    assert_same(read(content, sheet="adtte"), NUMBERS)
    assert_same(read(content, sheet=2), NAMED[["id"]])


def test_the_format_is_told_from_the_content(read):
    NUMBERS.to_stata(old := io.BytesIO(), version=114, write_index=False)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.dta", old.getvalue())
    for content in (bz2.compress(old.getvalue(), 1), lzma.compress(old.getvalue())):
        assert_same(read(content), NUMBERS)
    assert_same(read(packed.getvalue()), NUMBERS)
    for name in ("PAR1", "RDX2", "ARROW1", "$FL2", "{id}", "BZh9"):
        assert list(read(text(NUMBERS.rename(columns={"id": name})))) == [name, "time", "dead"]


def test_cells_that_only_seem_to_hold_a_value(read):
    rows = [["days", "years", "arm"], *([at, f"=A{at}/365.25", "a"] for at in range(2, 8))]
    content = workbook(rows, ["C2:C4"])
    for name, cause in (("years", "formulas that were never calculated"), ("arm", "merged.*C2:C4")):
        with pytest.raises(sttv.InputError, match=cause):
            read(content, columns=name)
    assert len(read(content, columns="days")) == 6


@pytest.mark.parametrize(("sign", "cause"), [("+", "censored time"), ("%", "percent sign")])
def test_numbers_with_a_sign_name_it(sign, cause, read):
    with pytest.warns(sttv.SttvWarning, match=cause):
        frame = read(text(NUMBERS.assign(time=NUMBERS["time"].astype(str) + sign)))
    with pytest.raises(sttv.InputError, match=cause):
        sttv.fit(frame, time="time", event="dead", formula="id")


def test_what_a_file_says_of_its_columns(read, written):
    frame = pd.DataFrame({"t": [1.0, 2], "arm": [1.0, 2]})
    about = {"column_labels": {"t": "Days to death"}, "variable_value_labels": {"arm": {1: "a"}}}
    attrs = read(written(pyreadstat.write_sav, frame, **about), labels=False).attrs
    assert (attrs["labels"], attrs["value_labels"]) == ({"t": "Days to death"}, {"arm": {"1": "a"}})
    assert read("t,w\n(wk),kg\n1,2\n3,4\n5,6\n").attrs["units"] == {"t": "weeks"}
    frame.assign(t=np.float32([0.1, 0.3])).to_stata(single := io.BytesIO())
    assert read(single.getvalue())["t"].tolist() == [0.1, 0.3]
