"""From the flags and the file to what `fit` takes."""

import keyword
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sttv_prob import datasets
from sttv_prob.command import cluster, outcomes
from sttv_prob.command.flags import FIT_KEYWORDS, READER_KEYWORDS, flag
from sttv_prob.data.description import Description
from sttv_prob.data.files.opening import find_column, open_table
from sttv_prob.data.files.table import Options, Table
from sttv_prob.data.formula.terms import parse
from sttv_prob.data.reading import STACKING_COLUMNS
from sttv_prob.errors import InputError

_EXAMPLES: dict[str, tuple[Any, str, str, str]] = {
    "pbc": (datasets.load_pbc, "years", "death", "age + edema + log(bili) + log(protime)"),
    "veteran": (datasets.load_veteran, "time", "status", "karno + age + C(trt)"),
    "gbsg": (datasets.load_gbsg, "years", "status", "hormon + grade + log(nodes) + log(pgr + 1)"),
}
_COLUMN_FLAGS = (
    "time", "event", "entry", "weights", "cluster", "id", "start_date", "end_date", "imputation",
)  # fmt: skip
# Quoted text, a name in backticks, or a bare name that is neither a function nor its keyword.
_TOKEN = re.compile(
    r"""(Q\()?("[^"]*"|'[^']*')|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))"""
)


@dataclass(frozen=True)
class Cohort:
    """A table, and how to fit it."""

    data: Any  # a frame of pandas or of Dask
    keywords: dict[str, Any]
    warnings: list[str]


def is_example(given: dict[str, Any]) -> bool:
    """Whether a bundled cohort is meant. A path of that name is, if columns are named too."""
    return given["file"] in _EXAMPLES and not ("event" in given and Path(given["file"]).exists())


def read(given: dict[str, Any]) -> tuple[Table, Any]:
    """The table of the file, the example or a folder's first rows; and a folder's Dask frame."""
    options, whole = {name: given[name] for name in READER_KEYWORDS if name in given}, None
    if is_example(given):
        table = Table(_EXAMPLES[given["file"]][0](), {"format": "bundled example"})
        table.description = Description.of(table.frame, table.frame)
    elif (path := Path(os.path.expanduser(given["file"]))).is_dir():
        for name in options:
            raise InputError(f"{flag(name)} is for one file. A folder is read as it is stored.")
        table, whole = cluster.open_folder(path)
    else:
        table = open_table(path, Options(**options))
    rows, columns = len(table.frame if whole is None else whole), table.frame.shape[1]
    size = f"{given['file']}, {rows:,} rows and {columns:,} columns"
    table.facts = {"file": size} | table.facts
    return table, whole


def _respell(formula: str, known: list[str], used: list[str]) -> str:
    """The formula with the file's own spelling of each column, which is added to ``used``."""
    folded = {name.casefold() for name in known}

    def spelling(match: re.Match[str]) -> str:
        name = match[2][1:-1] if match[1] else match[3] or match[4]
        if name is None or name.casefold() not in folded or keyword.iskeyword(match[4] or ""):
            return match[0]
        used.append(find_column(name, known))
        return match[0][: match[0].rindex(name)] + used[-1] + match[0].rpartition(name)[2]

    return _TOKEN.sub(spelling, unicodedata.normalize("NFC", formula))


def _respell_term(term: str, known: list[str]) -> str:
    """A term, which as a whole column's name needs no backticks."""
    whole = term.casefold() in map(str.casefold, known)
    return find_column(term, known) if whole else _respell(term, known, [])


def _check_complete(given: dict[str, Any], known: list[str]) -> None:
    dated = "start_date" in given or "end_date" in given
    if dated and "time" in given:
        raise InputError("Give --time, or --start-date and --end-date, but not both.")
    if "unit" in given and not dated:
        raise InputError(
            "--unit is for --start-date and --end-date. --time keeps its own unit, which "
            "--time-unit names."
        )
    if "time_unit" in given and dated:
        raise InputError("--time-unit only names the unit of --time. For dates, give --unit.")
    needed = ["start_date", "end_date"] if dated else ["time"]
    if absent := [flag(name) for name in [*needed, "event", "formula"] if name not in given]:
        shown = ", ".join(map(repr, known[:40])) + ", ..." * (len(known) > 40)
        raise InputError(f"Add {' and '.join(absent)}. The columns are {shown}.")


def _check_stacking(table: Table, given: dict[str, Any]) -> None:
    if "imputation" in given:
        if "save" in given or given.get("curves") == "fitted":
            raise InputError(
                "Pooled fits have only smooth curves, and cannot be saved: leave out --save and "
                "--curves, and keep the results with --report, --table or --periods."
            )
        table.facts["stacked"] = f"by {given['imputation']}; the counts here are of all its rows"
        return
    for name in STACKING_COLUMNS.intersection(table.frame):
        if table.frame[name].nunique() > 1 and not given.keys() & {"cluster", "weights"}:
            raise InputError(f"The file stacks imputed data sets. Add --imputation {name}.")


def _derive(
    table: Table, given: dict[str, Any], coding: outcomes.EventCoding | None, onsets: list[str]
) -> dict[str, str]:
    """Add the columns of the outcome to the table, and return the keywords that name them."""
    made = {}
    if coding is not None:
        coding.apply(table.frame)
        made["event"] = coding.name
    made |= outcomes.follow_up(table, given)
    outcomes.place_onsets(table, onsets, given)
    return made


def _derived(partition: pd.DataFrame, derive: Callable[[Table], Any]) -> pd.DataFrame:
    derive(table := Table(partition.reset_index(drop=True)))
    return table.frame


def prepare(table: Table, whole: Any, given: dict[str, Any]) -> Cohort:
    """Find the columns that the flags name, and derive the outcome from them."""
    known = list(table.frame)
    if is_example(given):
        usual = dict(zip(("time", "event", "formula"), _EXAMPLES[given["file"]][1:], strict=True))
        given = usual | {"missing": "drop"} | given
    _check_complete(given, known)
    named = {role: find_column(given[role], known) for role in _COLUMN_FLAGS if role in given}
    used, given = list(named.values()), given | named
    _check_stacking(table, given)
    given["formula"] = _respell(given["formula"], known, used)
    if "strata" in given:
        given["strata"] = [find_column(name, known) for name in given["strata"]]
        used += given["strata"]
    if isinstance(given.get("constant"), list):
        given["constant"] = [_respell_term(term, known) for term in given["constant"]]
    if isinstance(given.get("alpha"), dict):
        given["alpha"] = {_respell_term(term, known): a for term, a in given["alpha"].items()}
    table.cautions.pop(given["event"], None)  # each of its values is accounted for in print
    table.vouch_for(used)
    if whole is None:
        counts = table.frame[given["event"]].value_counts()
    else:
        counts = whole[given["event"]].value_counts(split_out=1).compute()
    coding = outcomes.code_events(table, given["event"], given.get("event_label"), counts)
    onsets = [term.onset for term in parse(given["formula"], known) if term.onset]
    derive = partial(_derive, given=given, coding=coding, onsets=list(dict.fromkeys(onsets)))
    used = list(dict.fromkeys(used))
    if whole is not None:
        table.frame, whole = table.frame[used].copy(), whole[used]
    made = derive(table)
    if whole is None:
        whole = table.description.attach(table.frame)
    elif made or "onset_shift" in given:
        whole = whole.map_partitions(_derived, derive, meta=table.frame[:0], enforce_metadata=False)
    given = given | made
    keywords = {name: given[name] for name in (*FIT_KEYWORDS, "imputation") if name in given}
    if "label" in given:
        keywords["labels"] = {find_column(n, known): text for n, text in given["label"].items()}
    return Cohort(whole, keywords, table.vouch_for(used))
