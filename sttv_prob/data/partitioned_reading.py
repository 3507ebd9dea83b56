"""From a Dask frame to a `Study` in each partition, with the checks of `reading`.

What all partitions must agree on is settled on one worker, from a sample of the rows together with
every row that could settle something alone: a rare level, the last event, the first entry.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data import columns, onsets, rank, reading, subjects, table
from sttv_prob.data.digest import add_digests, check_digest, digest
from sttv_prob.data.formula import Encoding
from sttv_prob.data.partitions import POSITION, Frames, checked_sum
from sttv_prob.data.reading import Clocks, Outcomes, Rows
from sttv_prob.data.schema import Roles, Schema
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.limits import MOST_COEFFICIENTS
from sttv_prob.parts import Parts

_SAMPLED_ROWS = 200_000


class _Survey(NamedTuple):
    """Counts of a partition, before anything is agreed."""

    used: int
    dropped: int
    missing: Ints  # by column
    same_day: Ints  # by onset, the events at its very time


def _names(roles: Roles, clocks: Clocks) -> list[str]:
    return list(dict.fromkeys([*roles.columns(), *clocks]))


def _onset_columns(clocks: Clocks) -> list[str]:
    return sorted({name for own in clocks.values() for name in own if name is not None})


def _telling_values(column: pd.Series) -> Ints:
    """A row with each level, or else with each end of a measurement."""
    if column.dtype.kind in "fm" and column[: 2 * MOST_COEFFICIENTS].nunique() > MOST_COEFFICIENTS:
        return np.array([column.argmin(), column.argmax(), table.absent(column).argmax()])
    return np.flatnonzero(~column.duplicated())[: 2 * MOST_COEFFICIENTS]


def _survey(
    frame: pd.DataFrame, roles: Roles, clocks: Clocks, share: float
) -> tuple[_Survey, pd.DataFrame]:
    """The counts, and the rows for the sample."""
    rows, names = reading.usable_rows(frame, roles, clocks, empty=True), _onset_columns(clocks)
    missing = np.array([rows.missing.get(name, 0) for name in _names(roles, clocks)])
    survey, used = (
        _Survey(len(rows.frame), rows.dropped, missing, np.zeros(len(names), int)),
        rows.frame,
    )
    if not survey.used:
        return survey, used
    entry, time, onset = reading.follow_up(used, roles, names)
    event, weight = columns.events(used[roles.event]), rows.weight
    chosen = np.random.default_rng(frame[POSITION].iloc[0]).random(len(used)) < share
    chosen[[entry.argmin(), time.argmax(), (weight != 1).argmax(), (weight % 1).argmax()]] = True
    for among in (event, *(event & (onset < time)), *(event & (onset == time))):
        chosen[[np.where(among, time, np.inf).argmin(), np.where(among, time, -1).argmax()]] = True
    chosen[np.unique(reading.strata_of(used, roles)[0], return_index=True)[1]] = True
    for name in clocks:
        known = used[name][~table.absent(used[name])]
        if name not in names and len(known) and known.dtype.kind == "f":
            columns.numbers(known)  # refuses infinite values
        chosen[_telling_values(used[name])] = True
    return survey._replace(same_day=np.sum(event & (onset == time), axis=1)), used[chosen]


def _outline(
    surveys: list[tuple[_Survey, pd.DataFrame]], roles: Roles, clocks: Clocks, *options: Any
) -> tuple[Schema, bool] | InputError:
    """The schema, centred on the sample's means; and whether the weights count subjects."""
    *described, check_size = options
    try:
        sample = pd.concat([rows for _, rows in surveys if len(rows)])
        schema, found, frame = reading.outline(
            reading.usable_rows(sample, roles, clocks), roles, *described
        )
        check_size(schema.encoding, found.study)
        mean = schema.encoding.encode(frame) @ found.mass
    except InputError as error:
        return error
    return replace(
        schema, centre=mean * np.equal(schema.encoding.clock, 0)
    ), found.study.counts_subjects


def _same_refusal(
    frame: pd.DataFrame, roles: Roles, clocks: Clocks, formula: str, start: str
) -> None:
    """Raise the error that the sample gave, if it comes from this partition."""
    try:
        Encoding.learn(formula, reading.usable_rows(frame, roles, clocks).frame)
    except InputError as error:
        if str(error).startswith(start):
            raise


def _rows(frame: pd.DataFrame, schema: Schema) -> Rows:
    return reading.usable_rows(frame, schema.roles, reading.clocks_of(schema.encoding), empty=True)


def _used_frame(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame | None:
    used = _rows(frame, schema).frame
    return used if len(used) else None


def _read(frame: pd.DataFrame, schema: Schema, counts_subjects: bool) -> Outcomes | None:
    rows = _rows(frame, schema)
    if not len(rows.frame):
        return None
    found = reading.outcomes(rows, schema.roles, schema.encoding, schema.tau)
    study = replace(
        found.study,
        covariates=schema.standardise(schema.encoding.encode(rows.frame)),
        stratum=reading.known_strata(rows.frame, schema),
        origin=schema.origin,
        counts_subjects=counts_subjects,
        position=frame[POSITION].to_numpy()[rows.kept],
    )
    return found._replace(study=study)


def _study(frame: pd.DataFrame, schema: Schema, counts_subjects: bool) -> Study | None:
    found = _read(frame, schema, counts_subjects)
    return found and found.study


def _spread(frame: pd.DataFrame, schema: Schema, counts_subjects: bool) -> tuple | None:
    """The covariates' spread, the subjects with a late onset, and the events."""
    if (found := _read(frame, schema, counts_subjects)) is None:
        return None
    study = found.study
    mass: Floats = (
        study.weight * subjects.exits_and_shares(study.subject, found.entry, found.time)[1]
    )
    exposed = [onsets.exposed_share(onset, found.entry, found.time) for onset in study.onset]
    spread = rank.Spread.of(study.covariates, mass, schema.encoding.clock, exposed)
    return spread, np.array(reading.late_onsets(found)), int(study.event.sum())


def _settle(
    frames: Frames, roles: Roles, clocks: Clocks, formula: str, *options: Any
) -> tuple[Schema, bool, int]:
    """`_outline` with the whole table's counts, and how many rows are used."""
    surveys = frames.map(_survey, roles, clocks, _SAMPLED_ROWS / frames.rows, keep=True)
    survey = checked_sum(surveys, lambda found: found[0])
    missing = {n: int(k) for n, k in zip(_names(roles, clocks), survey.missing, strict=True) if k}
    reading.refuse_empty(survey.used, frames.rows - survey.dropped, missing, roles)
    same_day = dict(zip(_onset_columns(clocks), survey.same_day.tolist(), strict=True))
    *described, check_size = options
    found = surveys.gather(
        _outline, roles, clocks, formula, *described, same_day, check_size
    ).first()
    if isinstance(found, InputError):
        start = str(found).split(" in ")[0]
        if " (row " in str(found):
            checked_sum(frames.map(_same_refusal, roles, clocks, formula, start))
        raise found
    return replace(found[0], dropped=survey.dropped, missing=missing), found[1], survey.used


def read_partitions(
    data: Any,
    roles: Roles,
    formula: str,
    tau: float | None,
    check_size: Callable[[Encoding, Study], None],
    column_labels: Any = None,
    time_unit: Any = None,
) -> tuple[Schema, Parts, Parts]:
    """`read_training` of a Dask frame. The studies and the frames stay with the workers."""
    header = dict.fromkeys(map(str, data.columns))
    clocks = reading.formula_clocks(formula, roles, header)
    options = roles, clocks, formula, tau, header, column_labels, time_unit, check_size
    frames = Frames(data, _names(roles, clocks))
    try:
        schema, counts_subjects, used = _settle(frames, *options)
    except InputError:
        if frames.merged:  # once more, to name the file
            _settle(Frames(data, _names(roles, clocks), merged=False), *options)
        raise
    encoding = schema.encoding
    rank.refuse_too_few_rows(used, encoding.terms)
    frames.bring_together(roles.cluster or roles.id)
    spread, late, events = checked_sum(frames.map(_spread, schema, counts_subjects))
    centre, scale = spread.scaling(schema.centre, encoding.terms, encoding.clock)
    schema = replace(
        schema, centre=centre, scale=scale, sampled_events=None if counts_subjects else events,
        late_onsets=dict(zip(encoding.onset_columns, late.tolist(), strict=True)),
    )  # fmt: skip
    return (
        schema,
        frames.map(_study, schema, counts_subjects, keep=True),
        frames.map(_used_frame, schema),
    )


def read_partitions_again(data: Any, schema: Schema) -> tuple[Parts, Parts]:
    """`read_training_again` of a Dask frame."""
    roles, counts_subjects = schema.roles, schema.sampled_events is None
    if not schema.digest:
        raise InputError("A fit saved in format 1 or 2 needs its training table in memory.")
    frames = Frames(data, _names(roles, reading.clocks_of(schema.encoding)))
    found = checked_sum(frames.map(_used_frame, schema), lambda frame: [digest(frame)])
    check_digest(add_digests(*found or []), schema.digest)
    frames.bring_together(roles.cluster or roles.id)
    return frames.map(_study, schema, counts_subjects, keep=True), frames.map(_used_frame, schema)
