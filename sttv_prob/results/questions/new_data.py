"""From a user's table to the people that a risk is for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.intervals import Window
from sttv_prob.answers.people import People, Profiles
from sttv_prob.arrays import time_slack
from sttv_prob.data import columns, table
from sttv_prob.data.offences import refuse
from sttv_prob.data.reading import read_onsets, read_profiles
from sttv_prob.data.schema import Schema
from sttv_prob.errors import InputError
from sttv_prob.results.questions.causes import Cause


def read_people(schemas: Sequence[Schema], data: Any) -> tuple[People, pd.Index]:
    """The rows of a table as every cause sees them, and their labels."""
    profiles, strata = [], []
    for schema in schemas:
        covariates, stratum, labels = read_profiles(data, schema)
        onset = read_onsets(data, schema)[[clock - 1 for clock in schema.encoding.clock if clock]]
        profiles.append(Profiles.fixed(covariates, onset))
        strata.append(stratum)
    return People(profiles, np.array(strata)), labels


def read_paths(
    causes: Sequence[Cause], data: Any, id: str | None, window: Window
) -> tuple[People, pd.Index]:
    """As `read_people`; but the start-stop rows that share an ``id`` are one person's path."""
    rows, labels = read_people([cause.record.schema for cause in causes], data)
    if id is None:
        return rows, labels
    roles = causes[0].record.schema.roles
    if roles.entry is None or not isinstance(id, str):
        raise InputError(
            "`id` names the column that joins start-stop rows into a path, for a fit with `entry`."
        )
    frame = table.select(data, dict.fromkeys([id, roles.entry, roles.time]))
    table.complete(frame, "A path needs its subject and its times: fill them in.", {})
    (person, names), start = pd.factorize(frame[id]), columns.non_negative(frame[roles.entry])
    order = np.lexsort((start, person))
    person, start, stop = (
        person[order],
        start[order],
        columns.non_negative(frame[roles.time])[order],
    )
    first = np.flatnonzero(np.diff(person, prepend=-1))
    rank, slack = np.arange(len(person)) - first[person], time_slack(start, window.tau)
    ids, later = frame[id].iloc[order], np.flatnonzero(rank)
    refuse(
        ids, (rank > 0) & (np.abs(start - np.roll(stop, 1)) > slack) | (stop <= start),
        "a path with a gap or an overlap", "Let each row begin as the one before it ends.",
    )  # fmt: skip
    refuse(
        ids, (rank == 0) & (start - slack > max(window.start, window.origin)),
        f"a path that begins after {window.start:g}",
        "Begin it earlier, or ask from its start with `given=`.",
    )  # fmt: skip
    strata = rows.strata[:, order]
    refuse(
        ids, (strata != strata[:, first[person]]).any(axis=0), "a path that changes stratum",
        "Ask for each stretch with `given=`, and multiply the chances of surviving them.",
    )  # fmt: skip
    profiles = []
    for own in rows.take(order).profiles:
        change_time = np.full((rank.max(), len(first)), np.inf)
        change = np.zeros((rank.max(), len(own.covariates), len(first)))
        change_time[rank[later] - 1, person[later]] = start[later]
        change[rank[later] - 1, :, person[later]] = np.diff(own.covariates)[:, later - 1].T
        onset = np.minimum.reduceat(own.onset, first, axis=1)
        profiles.append(Profiles(own.covariates[:, first], onset, change_time, change))
    return People(profiles, strata[:, first]), pd.Index(names, name=id)
