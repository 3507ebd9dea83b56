"""Events from labels, and follow-up and onsets from dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.data.columns import suggests_censoring
from sttv_prob.data.files import dates, missing
from sttv_prob.data.files.distinct import label_key
from sttv_prob.data.files.heading import means_unknown
from sttv_prob.data.files.table import Table
from sttv_prob.errors import InputError

_DAYS_IN = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}


def _key(value: object) -> object:
    try:
        return float(str(value))
    except ValueError:
        return label_key(str(value))


def _counted(counts: pd.Series) -> str:
    shown = [
        f"{value!r} ({count:,})" if isinstance(value, str) else f"{value:g} ({count:,})"
        for value, count in counts.head(12).items()
    ]
    return ", ".join(shown + ["..."] * (len(counts) > 12)) or "none"


class EventCoding(NamedTuple):
    """The values of a column that are events, and the name of the column that will say so."""

    source: str
    values: list[Any]
    name: str

    def apply(self, frame: pd.DataFrame) -> None:
        """Add the column of ones and zeros. A missing value stays missing."""
        column = frame[self.source]
        frame[self.name] = column.isin(self.values).astype(float).where(column.notna())


def _chosen(name: str, codes: dict[Any, Any], labels: list[str], counts: pd.Series) -> list[Any]:
    """The values that --event-label names, by themselves or else by their codes."""
    chosen = []
    for label in labels:
        same = [value for value in codes if _key(value) == _key(label)]
        same = same or [value for value, code in codes.items() if _key(code) == _key(label)]
        if not same:
            raise InputError(
                f"Column {name!r} has no value {label!r}. It holds {_counted(counts)}."
            )
        chosen += same
    return chosen


def code_events(
    table: Table, name: str, labels: list[str] | None, counts: pd.Series
) -> EventCoding | None:
    """How to read the event column, from the counts of its values. No label is guessed."""
    if counts.index.dtype.kind in "mM":
        raise InputError(f"--event must say who had an event, but column {name!r} holds dates.")
    counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
    codes = {value: value for value in counts.index.tolist()}
    if name in table.codes:
        codes = table.codes[name].groupby(table.frame[name], observed=True).first().to_dict()
    is_flag = suggests_censoring(name) or suggests_censoring(table.description.labels.get(name, ""))
    if labels is not None:
        values = _chosen(name, codes, labels, counts)
    elif not set(codes.values()) <= {0, 1}:
        raise InputError(
            f"Column {name!r} holds {_counted(counts)}, and not only 0 and 1. Name the values that "
            "are events with --event-label; the others then count as censored."
        )
    elif name in table.codes or is_flag:
        values = [value for value, code in codes.items() if code == 1]
    else:
        return None
    event = counts.index.isin(values)
    table.facts["events"] = f"{_counted(counts[event])}; censored: {_counted(counts[~event])}"
    censored = counts.index[~event].tolist()
    if unknown := [v for v in censored if means_unknown(str(v)) or v in (9, 99, 999, -9, -99)]:
        table.warnings.append(
            f"In column {name!r}, {unknown[0]!r} was counted as censored. If it means that nobody "
            f'knows, pass {missing.advice(name, unknown)} and missing="drop".'
        )
    if is_flag and labels is None:
        table.warnings.append(
            f"Column {name!r} was read as 1 for an event, but it is named as if 1 meant no event. "
            "If so, the results are wrong: add --event-label 0. If not, add --event-label 1."
        )
    # Under its own name, a recoded flag would say the opposite of what it holds.
    return EventCoding(
        name, values, f"{name} = {' or '.join(labels or ['1'])}" if is_flag else name
    )


def _dates(table: Table, name: str) -> pd.Series:
    column = table.frame[name]
    if column.isna().all():
        return pd.Series(pd.NaT, column.index, "M8[us]")
    if column.dtype.kind == "M" and isinstance(column.dtype, pd.ArrowDtype):
        return pd.Series(np.asarray(column.array.__arrow_array__(), "M8[us]"), column.index)
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert(None)
    if column.dtype.kind != "O":
        raise InputError(
            f"Column {name!r} holds numbers, not dates. Save it as dates such as 2024-01-31, or "
            "give a time in numbers with --time and --entry."
        )
    text = column.dropna().astype(str)
    codes, distinct = pd.factorize(text)
    if (found := dates.readings(distinct.tolist()).get(dates.ANY_ORDER)) is not None:
        return pd.Series(found[codes], text.index).reindex(
            column.index
        )  # a folder's are still text
    wrong = text[text.isin(dates.misfits(distinct.tolist()))]
    rows = ", ".join(f"row {row}: {value!r}" for row, value in wrong.head(4).items())
    raise InputError(
        f"Column {name!r} does not hold dates in one format{f' ({rows})' if rows else ''}. "
        "Correct those, or list them in --missing-values."
    )


def _elapsed(table: Table, name: str, given: dict[str, Any]) -> pd.Series:
    """From the start date to the dates of a column, in --unit."""
    # Through NumPy, since pandas 2 would overflow on a date such as 9999-12-31.
    start, end = (_dates(table, own).to_numpy("M8[us]") for own in (given["start_date"], name))
    days = (end - start) / np.timedelta64(1, "D")
    return pd.Series(days / _DAYS_IN[given.get("unit", "days")], table.frame.index)


def _refuse_placeholders(table: Table, name: str) -> None:
    column = _dates(table, name)
    if len(far := column[(column.dt.year < 1700) | (column.dt.year > 2200)]):
        date = str(far.to_numpy("M8[D]")[0])
        raise InputError(
            f"Column {name!r} has the date {date} in row {far.index[0]}, which stands for none. "
            f"Give the real one, such as the last contact, or pass {missing.advice(name, [date])}."
        )


def follow_up(table: Table, given: dict[str, Any]) -> dict[str, str]:
    """Add the times since the start date as columns, and return the keywords for them."""
    frame = table.frame
    if "start_date" not in given:
        if frame[given["time"]].dtype.kind == "M":
            raise InputError(
                f"Column {given['time']!r} holds dates. In place of --time, name it as --end-date, "
                "and the date at time zero as --start-date."
            )
        return {}
    origin, unit = given["start_date"], given.get("unit", "days")
    made = {"time_unit": unit}
    _refuse_placeholders(table, origin)
    for role, source, name in (("time", "end_date", unit), ("entry", "entry", f"entry in {unit}")):
        if source not in given:
            continue
        _refuse_placeholders(table, given[source])
        times = _elapsed(table, given[source], given)
        if len(early := times.index[times < 0]):
            raise InputError(
                f"Column {given[source]!r} has dates before those in {origin!r}, in {len(early)} "
                f"rows (row {', '.join(map(str, early[:4]))}). Correct them, or check --dates."
            )
        made[role] = name if name not in frame else f"{name} from {origin} to {given[source]}"
        frame[made[role]] = times
        table.facts[role] = f"{unit} from {origin} to {given[source]}"
    return made


def place_onsets(table: Table, names: list[str], given: dict[str, Any]) -> None:
    """Put the columns in since() on the clock of the follow-up, and shift them as asked."""
    shift, placed = given.get("onset_shift", 0.0), {}
    if "onset_shift" in given and not (names and np.isfinite(shift)):
        raise InputError("--onset-shift takes a number, and needs since(COLUMN) in the formula.")
    for name in names:
        column, is_dated = table.frame[name], table.frame[name].dtype.kind not in "biufm"
        if "start_date" in given:
            if is_dated:
                column = _elapsed(table, name, given)
                column = column.mask(_dates(table, name).dt.year > 2200)  # which means never
            how = "as" if is_dated else "taken to be"
            table.add_fact(
                "onsets", f"{name} {how} {given.get('unit', 'days')} from {given['start_date']}"
            )
        elif column.dtype.kind == "M":
            raise InputError(
                f"The onset {name!r} holds dates, and --time does not say on which date it is "
                "zero. In place of --time, give --start-date and --end-date."
            )
        if shift and column.dtype.kind in "iufm":
            column = column + (pd.Timedelta(days=shift) if column.dtype.kind == "m" else shift)
            table.add_fact("onsets", f"{name} moved by {shift:g}")
        placed[name] = column
    for name, column in placed.items():  # only now, since one of them may be the start date
        table.frame[name] = column
