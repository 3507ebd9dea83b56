"""The columns in ``since(column)``: when each row's exposure began, on the study's clock."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.data import columns, table
from sttv_prob.data.offences import refuse
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError

_DAYS_IN = {"years": (365.25, 365.0), "months": (30.4375,)}


def is_never(column: pd.Series) -> Bools:
    """Rows without an onset: missing, infinite or the word "never"."""
    never = table.absent(column)
    if column.dtype.kind in "mM":
        return never
    words = [np.inf] if column.dtype.kind in "biuf" else [np.inf, "never", "Never"]
    return never | np.asarray(column.isin(words), dtype=bool)


def read(column: pd.Series, time: str, in_days: bool, strict: bool) -> Floats:
    """The onsets, +inf for never. Unless ``strict``, numbers may stand for durations in days."""
    never = is_never(column)
    onset, given, name = np.full(len(column), np.inf), column[~never], column.name
    if given.empty:
        return onset
    if isinstance(given.dtype, pd.CategoricalDtype):
        given = pd.Series(np.asarray(given), given.index, name=name)
    if columns.is_date(given):
        raise InputError(
            f"The onset {name!r} holds dates, such as {given.iloc[0]}, but {time!r} counts from a "
            f"start. Subtract the date on which {time!r} is zero, and give both one unit: "
            f"(data[{name!r}] - data['start_date']){'' if in_days else '.dt.days'}."
        )
    if columns.is_duration(given) != in_days and (strict or not in_days):
        raise InputError(
            f"Only one of the onset {name!r} and {time!r} holds timedeltas. Give both one unit."
        )
    if isinstance(given.iloc[0], bool | np.bool_):
        raise _indicator_error(name, time)
    onset[~never] = columns.signed(given)
    return onset


def _indicator_error(name: str, time: str) -> InputError:
    return InputError(
        f"The onset {name!r} holds only yes and no, but since() needs the time at which the "
        f"exposure began, on the clock of {time!r}, and a missing value for never. If the exposure "
        f"is known from the start, write {name} without since()."
    )


def refuse_forgotten(column: pd.Series, onset: Floats, subject: Ints, time: Floats) -> None:
    """Refuse start-stop rows that say "never" after the same subject's onset."""
    first = np.full(subject.max() + 1, np.inf)
    np.minimum.at(first, subject, onset)
    refuse(
        column,
        np.isinf(onset) & (first[subject] < time),
        "no onset, though another row of the subject gives an earlier one,",
        f"Repeat it on each of the subject's later rows: sort by time, then data[{column.name!r}] "
        f"= data.groupby(ID)[{column.name!r}].ffill(), with the column of `id` in place of ID.",
    )


def check_clock(name: str, time_name: str, onset: Floats, entry: Floats, time: Floats) -> list[str]:
    """Refuse onsets that cannot be on the clock of the times, and warn of those that may not be."""
    given = onset[np.isfinite(onset)]
    values, start, end = np.unique(given), max(entry.min(), 0.0), time.max()
    if len(given) == len(onset) and values.tolist() == [0, 1] and end > 2:
        raise _indicator_error(name, time_name)
    if not len(values):
        return []
    ranges = (
        f"The onsets in {name!r} run from {values[0]:g} to {values[-1]:g}, and follow-up in "
        f"{time_name!r} from {start:g} to {end:g}."
    )
    remedy = f"An onset needs the unit and the zero of {time_name!r}, and is missing for never."
    # Over distinct values, so that a code for never, such as 9999, counts once.
    within = np.mean(values < end)
    if within < 0.05:
        raise InputError(f"{ranges} So they are on another clock, or in another unit. {remedy}")
    crowded = len(values) > 2 and np.abs(values).max() < end / 25
    if crowded and not _whole(2 * values) and _whole(time):
        for unit, lengths in _DAYS_IN.items():
            if any(_whole(values * days) for days in lengths):
                raise InputError(f"{ranges} The onsets are in {unit}, the times in days. {remedy}")
    if within < 0.25 or crowded or 0 <= values[0] < values[-1] < start:
        return [f"{ranges} Check that they are on one clock. {remedy}"]
    code = values[0]
    is_code = len(values) > 2 and code <= 0 < values[1] and np.mean(onset == code) > 0.25
    if is_code and np.all(onset < time):
        return [
            f"Everybody has an onset in {name!r}, and {np.sum(onset == code):,} rows have it "
            f"at {code:g}, so they count as exposed from the start. If {code:g} means never, "
            f"write data[{name!r}] = data[{name!r}].mask(data[{name!r}] == {code:g})."
        ]
    return []


def _whole(values: Floats) -> bool:
    return bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))


def same_day_warning(
    name: str, onset: Floats, study: Study, in_days: bool, count: int | None = None
) -> Iterator[str]:
    """Of events at the very time of onset. For a sample of the rows, their ``count`` is given."""
    if seen := int(np.sum(study.event & (onset == study.time))):
        count = count or seen
        steps = np.diff(np.unique(np.append(study.time, onset[np.isfinite(onset)])))
        half = f"{steps.min(initial=1.0) / 2:.3g}"
        shift = f"pd.Timedelta(days={half})" if in_days else half
        yield (
            f"{count:,} event{'s fall' if count > 1 else ' falls'} at the very time of the onset "
            f"in {name!r}. Exposure begins after the onset, so such events count as unexposed. "
            "If the exposure came first, move every onset earlier, and not only theirs: "
            f"data[{name!r}] = data[{name!r}] - {shift}."
        )


def refuse_unexposed(name: str, time_name: str, onset: Floats, study: Study) -> None:
    """Refuse an onset whose effect no event informs."""
    exposed = onset < study.time
    if not exposed.any():
        raise InputError(
            f"Nobody is exposed: no onset in {name!r} comes before the end of its row's follow-up. "
            f"An onset needs the unit and the zero of {time_name!r}, and is missing for never."
        )
    if not study.event[exposed].any():
        raise InputError(
            f"No event follows an onset in {name!r}, so its effect cannot be estimated at any lag. "
            f"Check that it has the unit and the zero of {time_name!r}, or remove the term."
        )


def exposed_share(onset: Floats, entry: Floats, time: Floats) -> Floats:
    """The share of each row's follow-up that lies after its onset."""
    start = np.maximum(entry, 0.0)
    after = np.clip(time - onset, 0.0, time - start)
    return np.divide(after, time - start, out=(onset < time) * 1.0, where=time > start)
