"""One cohort, saved in many forms, gives one table; a file with two readings says so."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sttv_prob as sttv
from sttv_prob.data.files import delimited, fields


def make_cohort(n=40):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "years": rng.exponential(4, n).round(3),
            "died": rng.integers(0, 2, n),
            "arm": np.resize(["Placébo", "None", "5 mg, daily; oral"], n),
            "cells": np.where(np.arange(n) % 7 == 3, np.nan, rng.normal(0, 3000, n).round(1)),
            "seen": pd.Timestamp("2001-01-05") + pd.to_timedelta(np.arange(n) * 9, "D"),
        }
    )


COHORT = make_cohort()


def text(frame=COHORT, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(decimal, thousands, sep):
    marks = str.maketrans(".,", decimal + thousands)
    cells = COHORT["cells"].map(lambda v: f"{v:,}".translate(marks), na_action="ignore")
    return text(COHORT.assign(cells=cells), sep=sep, decimal=decimal)


def with_line(number, line, content=None):
    lines = (content or text()).splitlines()
    return "\n".join([*lines[:number], line, *lines[number:], ""])


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="cohort.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sttv.read_table(tmp_path / name, **options)

    return read


@pytest.fixture(params=["small", "large"])
def either_route(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "_LARGE", 0)
        monkeypatch.setattr(delimited, "_SAMPLE", 4)
        monkeypatch.setattr(fields, "_FIELDS_AT_ONCE", 0)


def assert_is_cohort(frame, expected=COHORT):
    assert [t.kind for t in frame.dtypes] == [t.kind for t in expected.dtypes]
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, rtol=1e-14)


FORMS = {
    "clean": text(),
    **{f"separator {sep!r}": text(sep=sep) for sep in ";\t|"},
    "spaces between": text(sep=" ", na_rep="NA"),
    **{f"decimal comma {sep!r}": text(sep=sep, decimal=",") for sep in ",;\t"},
    **{f"grouped {m}": grouped(*m) for m in (".,,", ".,\t", ",.;", ",\u202f;", ".';")},
    **{f"line end {end!r}": text(lineterminator=end) for end in ("\r\n", "\r")},
    **{
        code: text().encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"missing {mark}": text(na_rep=mark) for mark in ("NA", "N/A", ".", "#N/A", "NULL", " NA ")},
    **{
        f"dates {form}": text(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y/%m/%d", "%d%b%Y", "%B %d, %Y")
    },
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "decomposed accents": unicodedata.normalize("NFD", text()),
    "typographic minus": text().replace(",-", ",−"),
    "title": "Trial 7, final data\n\nExported,2024-01-05\nN,40\n" + text(),
    "padded title": "Trial 7;;;;;\n;;;;;\n" + text(sep=";"),
    "wordy title": "One, two, three, four, five, six, seven, eight\n" + text(),
    "comments": "# a,b,c,d,e,f\n" + text(),
    "group names": "who,outcome,outcome,base,base,base\n" + text(),
    "units": with_line(1, ",years,0/1,,per µl,"),
    "units with dashes": with_line(1, ",-,-,,per µl,"),
    "wide digits": text().replace("7", "７", 3),
    "sep line": "sep=;\n" + text(sep=";"),
    "empty rows": with_line(1, ",,,,,,,,", with_line(9, "  ", with_line(5, ",,,,,"))) + "\n\n",
    "empty columns": "".join(f";{line};;\n" for line in text(sep="|").splitlines())
    .replace("mg, daily; oral", "mg")
    .replace("|", ";")
    .replace("5 mg", '"5 mg, daily; oral"'),
    "separator after data only": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "spaces": text(sep="|").replace("|", " | "),
    "padded quotes": text(sep="|", quoting=csv.QUOTE_NONNUMERIC).replace("|", ", "),
    "notes below": text() + "\nSource: the registry, 2024\n",
    "totals": text() + "Total,160.2,20,,,\n",
    "unlabelled totals": text() + f",{COHORT.years.sum()},{COHORT.died.sum()},,,\n",
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zip": zipped(cohort=text()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_text_gives_the_cohort(form, read, either_route):
    assert_is_cohort(read(FORMS[form]))


WRITERS = {
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "a.parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "new.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "a.sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "a.xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_binary_format_gives_the_cohort_or_says_that_it_is_cut_short(name, tmp_path, read):
    WRITERS[name](COHORT, tmp_path / name)
    content = (tmp_path / name).read_bytes()
    assert_is_cohort(read(content, name))
    assert_is_cohort(read(gzip.compress(content), f"{name}.gz"))
    with pytest.raises(sttv.InputError, match="cut short"):
        read(content[:-333], name)


def test_it_says_how_it_read(read):
    assert read(("Title\n" + text(sep=";", decimal=",")).encode("cp1252")).attrs["read"] == {
        "format": "text",
        "encoding": "cp1252",
        "separator": "semicolon",
        "decimal mark": ",",
        "left out": "1 row above the header",
    }


AMBIGUOUS = [
    ("t;x\n1.234;1\n12.500;0\n", "group thousands", {"decimal": ","}, [1234, 12500]),
    ("t\tx\n1,234\t1\n7\t0\n", "group thousands", {"decimal": ","}, [1.234, 7]),
    ('t,x\n"1,234",1\n7,0\n', "group thousands", {"decimal": "."}, [1234, 7]),
    ("t;x\n" + "1;1\n" * 5 + "1.234;0\n", "thousands", {"decimal": ","}, [1] * 5 + [1234]),
    ("t,x\n01/02/2020,1\n", "day or the month", {"dates": "dmy"}, [pd.Timestamp("2020-02-01")]),
    ("t,x\n01/02/2020,1\n", "day or the month", {"dates": "mdy"}, [pd.Timestamp("2020-01-02")]),
    ("t,x\n1/13/99,1\n", "century", {"dates": "mdy"}, [pd.Timestamp("1999-01-13")]),
    ("t,x\nЛечение,1\n".encode("cp1251"), "not UTF-8", {"encoding": "cp1251"}, ["Лечение"]),
    ("t,x\nм,1\nж,0\n".encode("cp1251"), "not UTF-8", {"encoding": "cp1251"}, ["м", "ж"]),
    ("t,x\nŁódź,1\n".encode("cp1250"), "not UTF-8", {"encoding": "cp1250"}, ["Łódź"]),
    ("t,x\nstřední léčba,1\n".encode("cp1250"), "UTF-8", {"encoding": "cp1250"}, ["střední léčba"]),
    ("t,x\nkadın,1\n".encode("cp1254"), "not UTF-8", {"encoding": "cp1254"}, ["kadın"]),
    ("t,x\nTime,Dose\n1,2\n3,4\n", "Two rows", {"header": 1}, [1, 3]),
    ("t,x\npartial,1\nnone,0\nTotal,1\n", "summary", {"footer": 0}, ["partial", "none", "Total"]),
]


@pytest.mark.parametrize(("content", "cause", "option", "expected"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    content, cause, option, expected, read, either_route
):
    ((name, value),) = option.items()
    with pytest.raises(sttv.InputError, match=cause) as caught:
        read(content)
    assert f"{name}={value}" in str(caught.value).replace('"', "")
    assert read(content, **option)["t"].tolist() == expected


def test_other_columns_settle_a_doubt_and_unused_ones_raise_none(read, either_route):
    assert read("t;x\n1.234;0,5\n")["t"].tolist() == [1234]
    assert read("t;x\n1.234E+01;1\n")["t"].tolist() == [12.34]
    assert read("t;x\n1.234;0.5\n")["t"].tolist() == [1.234]
    assert read("t,x\n01/02/2020,01/13/2020\n")["t"][0] == pd.Timestamp("2020-01-02")
    assert read("t,x\n01/02/2020,1\n", columns=["X"]).to_dict("list") == {"x": [1]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_line(9, "9,1,5,0,None,3,2001-01-01"), "Row 10 has 7 fields"),
        (with_line(1, "9,1,5,0,None,3,"), "Row 2 has 7 fields"),
        (with_line(9, "9,0,None,3,2001-01-01"), "Row 10 has 5 fields"),
        (text()[:-22], "Row 41 has . fields"),
        ("id,t,e\n1,2,5,1\n2,3,5,0\n", "Row 2 has 4 fields"),
        ('t,e,note\n1,0,"tall\n2,1,a\n3,1,"wide\n4,0,b\n', "Row 2 has a quotation mark"),
        ('t,e,note\n1,0,a\n2,1,"a\n3,1,b\n', "Row 3 has a quotation mark"),
        ("1,2\n3,4\n", "No row holds the names"),
        ("t,x\n", "no rows"),
        ("", "empty"),
        ("t,x\nPlacébo,1\n".encode() + "Placébo,1\n".encode("cp1252"), "mixes encodings"),
        # Without mtime the clock gets into the ids, and parallel workers collect different tests.
        (gzip.compress(text().encode(), mtime=0)[:-30], "cut short"),
        (zipped(a="t\n1", b="t\n2"), "Unpack"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
        (bytes(range(256)), "neither text"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_broken_file_is_refused(content, cause, read, either_route):
    with pytest.raises(sttv.InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["9007199254740993", "NA", "1", "9007199254740992"], [2**53 + 1, None, 1, 2**53]),
        (["007", "7"], ["007", "7"]),
        (["007", "12"], [7, 12]),
        (['"two\r\nlines, ""quoted"""', "b"], ['two\nlines, "quoted"', "b"]),
        (["null", "present", "None"], ["null", "present", "None"]),
        (["TRUE", "false", ""], [True, False, None]),
        (["31/02/2020", "13/01/2020"], ["31/02/2020", "13/01/2020"]),
        (["1-2", "3-10", "20-50"], ["1-2", "3-10", "20-50"]),
    ],
)
def test_values_keep_their_meaning(cells, expected, read, either_route):
    column = read("t,x\n" + "".join(f"1,{cell}\n" for cell in cells))["x"]
    assert [None if pd.isna(value) else value for value in column] == expected


@pytest.mark.parametrize("row", [99, 100, 101])
def test_faults_are_found_where_pandas_starts_a_new_piece(row, read, either_route):
    lines = [f"P{at} ,{at},0.5" for at in range(250)]
    content = "\n".join(["id,t,x", *lines])
    with pytest.raises(sttv.InputError, match=f"Row {row + 2} has 4 fields"):
        read(with_line(row + 1, "Q,1,0,5", content))
    frame = read(with_line(row + 1, "NA,NULL,", content))
    assert frame.dropna(how="all")[["id", "t"]].values.tolist() == [
        [f"P{t}", t] for t in range(250)
    ]


def test_identifiers_in_a_large_file(read):
    names = [f"patient-{at:020}" for at in range(20_000)] + ["Zoé"]
    lines = [f"{name},1" for name in names[:-1]] + ["Zoe\u0301 ,1", "NA,1", '"a,b",']
    frame = read("\n".join(["id,t", *lines]))
    frame.loc[0, "t"] = 2  # the frame is the caller's to change
    column = frame["id"]
    assert column.fillna("-").tolist() == [*names, "-", "a,b"]


def test_a_last_subject_with_only_a_label_is_no_note(read):
    assert len(read("arm,t,e\nnew drug,1,0\nold drug,2,1\nnew drug,,\n")) == 3


def test_row_numbers_that_r_writes_without_a_name(read):
    frame = read('"t" "x"\n"1" 2.5 "a b"\n"2" 3 "c"\n')
    assert frame[["t", "x"]].to_dict("list") == {"t": [2.5, 3], "x": ["a b", "c"]}


def test_na_stays_a_level_among_capital_codes_once_markers_are_given(read, either_route):
    frame = read("region,x\nNA,-99.0\nEU,2\n?,3\n", missing_values=[-99, "?"])
    assert frame.fillna({"region": "-", "x": 0}).to_dict("list") == {
        "region": ["NA", "EU", "-"],
        "x": [0, 2, 3],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,x\nGenève,1\n".encode("cp1252"), "'Genève'.*'Genčve'.*cp1250"),
        ("t,e,x\nwhen,when,arm\n1,0,a\n2,1,b\n3,1,b\n", "Row 2 was left out"),
        ("t,x\nDrug,1\ndrug,0\n", "both 'Drug' and 'drug'"),
        ("t,x\n1,1\n2,<0.1\n3,4\n4,5\n", "row 3 has '<0.1'"),
    ],
)
def test_a_likely_slip_gives_a_warning(content, message, read):
    with pytest.warns(sttv.SttvWarning, match=message):
        read(content)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["first"]}).to_excel(book, sheet_name="Notes", index=False)
        COHORT.to_excel(book, sheet_name="Data", index=False)
    assert_is_cohort(sttv.read_table(path))
    with pd.ExcelWriter(path, mode="a") as book:
        typed = pd.DataFrame({"x": [1.234, "2,5", "NA"], "ok": [True, False, True]})
        typed.to_excel(book, sheet_name="Typed", index=False)
    with pytest.raises(sttv.InputError, match=r"\['Data', 'Typed'\].*sheet="):
        sttv.read_table(path)
    assert_is_cohort(sttv.read_table(path, sheet="data"))
    assert_is_cohort(sttv.read_table(path, sheet=3), typed.assign(x=[1.234, 2.5, np.nan]))


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels(write, tmp_path):
    frame = pd.DataFrame({"arm": [2.0, 1.0, np.nan, 3.0], "age": [50.0, 999.0, 60.0, 70.0]})
    labels = {"arm": {1: "placebo", 2: "drug", 3: "drug", 4: "unused"}, "age": {999: "unknown"}}
    write(frame, path := str(tmp_path / "file"), variable_value_labels=labels)
    with pytest.warns(sttv.SttvWarning, match="999.*unknown.*missing_values"):
        arm = sttv.read_table(path)["arm"]
    assert list(arm.cat.categories) == ["placebo", "drug (2)", "drug (3)"]
    assert arm.cat.codes.tolist() == [1, 0, -1, 2]
    codes = sttv.read_table(path, labels=False, missing_values=[999])
    pd.testing.assert_frame_equal(codes, frame.replace(999, np.nan))


@pytest.mark.parametrize(("name", "package"), [("a.sav", "pyreadstat"), ("a.xlsx", "openpyxl")])
def test_a_missing_reader_names_its_install_command(name, package, tmp_path, monkeypatch):
    WRITERS[name](COHORT, tmp_path / name)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(sttv.InputError, match=rf'{package}.*pip install "\.\[files\]"'):
        sttv.read_table(tmp_path / name)


@pytest.mark.parametrize(
    "option",
    [{"decimal": ";"}, {"encoding": "klingon"}, {"separator": "ab"}, {"header": 0}, {"sheet": 1}],
)
def test_a_bad_option_is_named(option, read):
    with pytest.raises(sttv.InputError, match=f"`{next(iter(option))}`"):
        read(text(), **option)
