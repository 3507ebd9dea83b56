"""The flags, and their translation to and from the keywords of Python."""

import argparse
import inspect
import re
import shlex
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from sttv_prob.data.files.missing import EVERY_COLUMN
from sttv_prob.data.files.table import Options
from sttv_prob.errors import InputError
from sttv_prob.fitting import fit
from sttv_prob.version import __version__

FIT_KEYWORDS = [
    name
    for name, parameter in inspect.signature(fit).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name != "labels"  # --labels is the reader's
]
READER_KEYWORDS = [field.name for field in fields(Options)]
_KEYWORDS = "|".join(
    [*FIT_KEYWORDS, *READER_KEYWORDS, "level", "margin", "times", "cuts", "curves", "efficacy"]
)
_SWITCH = {"action": argparse.BooleanOptionalAction}
_LIST = {"nargs": "+", "action": "extend"}

# By group and flag: the help, and what else argparse needs. A flag left out is not passed on.
_FLAGS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "the outcome and the covariates (name columns in any letter case)": {
        "time": ("the follow-up time, in any unit", {"metavar": "COLUMN"}),
        "event": ("1 for an event and 0 for censoring", {"metavar": "COLUMN"}),
        "formula": ('the covariates, such as "age + log(bili) + C(stage) + since(infected)"', {}),
        "event_label": (
            "the values of --event that are events, such as dead or 2; the rest are censored",
            _LIST | {"metavar": "LABEL"},
        ),
        "start_date": ("in place of --time: the date at time zero", {"metavar": "COLUMN"}),
        "end_date": ("the date of the event or of censoring", {"metavar": "COLUMN"}),
        "unit": (
            "of the time between the dates (default: days)",
            {"choices": ("days", "weeks", "months", "years")},
        ),
        "onset_shift": (
            "add this to each onset in since(); -0.5 counts the day of onset as exposed",
            {"type": float, "metavar": "TIME"},
        ),
    },
    "what to write": {
        "table": ("the effects over time, as .csv, .tsv or .xlsx", {"type": Path}),
        "periods": ("the hazard ratios by period, in the same formats", {"type": Path}),
        "figure": ("the curves, as .png, .pdf, .svg and others", {"type": Path}),
        "report": ("one self-contained HTML page", {"type": Path}),
        "save": ("the fit, for sttv_prob.load; as sensitive as the data", {"type": Path}),
        "label": (
            'what to call a column, such as bili="Bilirubin (mg/dl)"',
            _LIST | {"metavar": "COLUMN=TEXT"},
        ),
        "time_unit": ("what to call the unit of --time, such as days", {"metavar": "UNIT"}),
        "title": ("of the report", {}),
        "level": ("of the intervals and the timing (default: 0.95)", {"type": float}),
        "margin": ("a hazard ratio, such as 1.1, that counts as negligible", {"type": float}),
        "times": ("of the table's rows (default: 101, closer where the effects change)", _LIST),
        "cuts": ("between the periods (default: round numbers that suit the events)", _LIST),
        "curves": ("in the table and figure: fitted (the default) or smooth", {}),
        "efficacy": (
            "give 1 minus the hazard ratio and, with a share such as 0.5, when it falls below that",
            {"nargs": "?", "const": True, "type": float, "metavar": "SHARE"},
        ),
        "simultaneous": ("bands for whole curves, not pointwise intervals", _SWITCH),
        "hazard_ratio": ("hazard ratios in the table and figure, not their logarithms", _SWITCH),
    },
    "the study's design": {
        "entry": ("the time of entry; a date, with --start-date", {"metavar": "COLUMN"}),
        "strata": ("each combination has its own baseline", _LIST | {"metavar": "COLUMN"}),
        "weights": ("case weights", {"metavar": "COLUMN"}),
        "cluster": ("the independent units", {"metavar": "COLUMN"}),
        "id": ("the subject, for start-stop rows", {"metavar": "COLUMN"}),
        "robust": ("force the variance (default: as R's coxph chooses)", _SWITCH),
        "imputation": (
            "the number of each row's imputed data set, such as .imp or _mi_m; the fits are pooled",
            {"metavar": "COLUMN"},
        ),
        "missing": ("refuse rows with missing values (raise, the default), or drop them", {}),
    },
    "the model (see help(sttv_prob.fit))": {
        "method": ("sttv (the default), regtv or adaptive", {}),
        "constant": (
            "terms with a constant effect; alone, all of them",
            {"nargs": "*", "action": "extend", "metavar": "TERM"},
        ),
        "spans": ("of the spline, or several to cross-validate", _LIST),
        "folds": ("of the cross-validation", {"type": int}),
        "knots": ("uniform, quantile, balanced, or the interior knots", _LIST),
        "degree": ("of the spline", {"type": int}),
        "tau": ("the end of the time range (default: the last event)", {"type": float}),
        "alpha": ("the threshold: one number, or TERM=NUMBER for each term", _LIST),
        "rho": ("the weight of the ridge penalty", {"type": float}),
        "eta": ("the width of the threshold's smoothing", {"type": float}),
        "standardize": ("let eta and rho act per SD (the default)", _SWITCH),
        "variance": ("the sandwich's bread: expected or observed", {}),
        "starts": ("how many further starting points to try", {"type": int}),
        "ties": ("breslow (the default) or efron", {}),
        "engine": ("auto, exact or fast", {}),
        "seed": ("of all random numbers", {"type": int}),
        "n_jobs": ("processes for folds and starts", {"type": int}),
        "scheduler": ("of a Dask cluster, for a folder of Parquet files", {"metavar": "ADDRESS"}),
        "progress": ("show progress (default: once the work proves long)", _SWITCH),
    },
    "reading (needed only where the file leaves it open)": {
        "sheet": ("of a workbook, or an xpt file's data set, by name or number", {}),
        "encoding": ("such as cp1250", {}),
        "separator": ("comma, semicolon, tab, bar, space, or a character", {}),
        "decimal": ("the decimal mark: . or ,", {"metavar": "MARK"}),
        "header": ("the row with the names of the columns", {"type": int, "metavar": "ROW"}),
        "footer": ("how many rows at the end are not data", {"type": int, "metavar": "ROWS"}),
        "dates": ("their order: dmy, mdy or ymd", {"metavar": "ORDER"}),
        "missing_values": (
            "beside NA, N/A, . and the like; give a code for its column alone, as in nodes=9",
            _LIST | {"metavar": "[COLUMN=]TEXT"},
        ),
        "labels": ("use value labels (the default), or else their codes", _SWITCH),
    },
}


def flag(keyword: str) -> str:
    """A keyword as it is typed."""
    return "--" + keyword.replace("_", "-")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See --help.\n")


def parser() -> argparse.ArgumentParser:
    """The command line."""
    made = _Parser(
        "sttv",
        "%(prog)s FILE --time COLUMN --event COLUMN --formula FORMULA [options]",
        "Fit a Cox model whose effects vary over time and can be exactly zero on whole intervals.",
        argument_default=argparse.SUPPRESS,
    )
    made.add_argument(
        "file",
        nargs="?",
        default="pbc",
        metavar="FILE",
        help="delimited text, Excel, Stata, SAS, SPSS or Parquet; a folder of Parquet files; or "
        "one of the bundled examples pbc (the default), veteran and gbsg",
    )
    made.add_argument("--version", action="version", version=f"sttv_prob {__version__}")
    for title, flags in _FLAGS.items():
        group = made.add_argument_group(title)
        for name, (text, settings) in flags.items():
            group.add_argument(flag(name), help=text, **settings)
    # Release 0.1 had two flags, and so took these for them.
    made.add_argument("--m", dest="method", help=argparse.SUPPRESS)
    made.add_argument("--f", dest="figure", type=Path, help=argparse.SUPPRESS)
    return made


def _numbers(name: str, texts: list[str], kind: Callable[[str], Any]) -> list[Any]:
    if kind is float and any(re.fullmatch(r"\d+,\d+", text) for text in texts):
        raise InputError(f"{flag(name)} takes numbers with a decimal point, and spaces between.")
    try:
        return [kind(part) for text in texts for part in text.replace(",", " ").split()]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag(name)} takes {wanted}, not {' '.join(texts)!r}.") from None


def _alpha(texts: list[str]) -> float | dict[str, float]:
    pairs = [text.rpartition("=") for text in texts]
    values = _numbers("alpha", [number for _, _, number in pairs], float)
    if len(values) != len(pairs) or (len(pairs) > 1 and not all(term for term, _, _ in pairs)):
        raise InputError("--alpha takes one number, or TERM=NUMBER for each term.")
    return (
        dict(zip((term for term, _, _ in pairs), values, strict=True)) if pairs[0][0] else values[0]
    )


def _markers(texts: list[str]) -> list[str] | dict[str, list[str]]:
    by_column: dict[str, list[str]] = {}
    for text in texts:
        own = re.fullmatch(r"([^=]*[^=<>])=(.+)", text)
        by_column.setdefault(own[1] if own else EVERY_COLUMN, []).append(own[2] if own else text)
    return texts if list(by_column) == [EVERY_COLUMN] else by_column


def with_values(given: dict[str, Any]) -> dict[str, Any]:
    """The parsed flags, with each list of texts as the value that Python takes."""
    values = dict(given)
    if "spans" in given:
        spans = _numbers("spans", given["spans"], int)
        values["spans"] = spans[0] if len(spans) == 1 else spans
    if "knots" in given:
        named = len(given["knots"]) == 1 and given["knots"][0].isalpha()
        values["knots"] = given["knots"][0] if named else _numbers("knots", given["knots"], float)
    for name in given.keys() & {"times", "cuts"}:
        values[name] = _numbers(name, given[name], float)
    if "missing_values" in given:
        values["missing_values"] = _markers(given["missing_values"])
    if "alpha" in given:
        values["alpha"] = _alpha(given["alpha"])
    if "label" in given:
        pairs = [text.partition("=") for text in given["label"]]
        if not all(column and sign for column, sign, _ in pairs):
            raise InputError('--label takes COLUMN=TEXT, such as bili="Bilirubin (mg/dl)".')
        values["label"] = {column: text for column, _, text in pairs}
    if "constant" in given:
        values["constant"] = given["constant"] or True
    return values


def in_flags(message: str) -> str:
    """A message of the library, with its advice as the command's user would type it."""

    def setting(match: re.Match[str]) -> str:
        name, value = match[1], match[2]
        if value.isdigit() and name not in READER_KEYWORDS:
            return match[0]  # part of a term, such as bs(x, degree=2)
        if value in ("True", "False"):
            return flag(name if value == "True" else f"no_{name}")
        return f"{flag(name)} " + re.sub(r'"([\w-]+)"', r"\1", value)

    def markers(match: re.Match[str]) -> str:
        typed = (f"{match[1]}={marker.strip(chr(34))}" for marker in match[2].split(", "))
        return shlex.join(["--missing-values", *typed])

    message = re.sub(r'missing_values=\{"(.*?)": \[(.*?)\]\}', markers, message)
    shift = r"data\[(.+?)\]\s=\sdata\[\1\]\s-\s(?:pd\.Timedelta\(days=)?(\d[\d.e-]*\d|\d)\)?"
    message = re.sub(shift, r"--onset-shift=-\2", message)
    message = re.sub(rf'(?<![\w(])`?({_KEYWORDS})=("[^"]*"|True|False|\d+)`?', setting, message)
    return re.sub(rf"`({_KEYWORDS})=?`", lambda match: flag(match[1]), message)
