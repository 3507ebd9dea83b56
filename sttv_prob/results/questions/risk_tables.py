"""Risks for given people as a table, and what every table of answers says of itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.risks import Individuals, log_log_limits, with_intervals
from sttv_prob.errors import check_level
from sttv_prob.parallel import one_thread
from sttv_prob.results.questions import support
from sttv_prob.results.questions.causes import Cause, allow_for_ties, sources_of
from sttv_prob.results.questions.new_data import read_paths

ESTIMATES = ("estimate", "se", "lower", "upper")


def described(table: pd.DataFrame, causes: Sequence[Cause], **attrs: Any) -> pd.DataFrame:
    """A table that names its curves in its corner, with what `pool` needs in its `attrs`."""
    curves, records = causes[0].curves, [cause.record for cause in causes]
    thresholded = curves == "fitted" and any(record.model.thresholded for record in records)
    table.attrs = {"curves": curves, "thresholded": thresholded} | attrs
    table.attrs["df"], table.columns.name = min(one.residual_df for one in records), curves
    return table


def with_causes(table: pd.DataFrame, causes: Sequence[Cause]) -> pd.DataFrame:
    """A table that has an equal block of rows for each cause, with their names in front."""
    names = pd.Index([cause.name for cause in causes], tupleize_cols=False)
    table.insert(0, "cause", names.repeat(len(table) // len(names)))
    return table


def by_person(
    causes: Sequence[Cause], new_data: Any, id: str | None, measures: Sequence[Measure],
    window: Window, level: float,
) -> pd.DataFrame:  # fmt: skip
    """A row per measure, person and time."""
    level, window = check_level(level), allow_for_ties(causes, window)
    people, index = read_paths(causes, new_data, id, window)
    with one_thread():
        sources = sources_of(causes, len(causes) == 1)
        questions = Individuals(people, measures, window).batches(sources)
        found = np.hstack([with_intervals(sources, one, level)[:4] for one in questions])
    if causes[0].draws is None:
        log_log_limits(found, measures, window)
    flags = support.for_people(causes, people, measures, window, found[1])
    rows = np.tile(np.arange(len(index)).repeat(len(window.times)), len(measures))
    columns = {"row": index.to_flat_index()[rows], "time": np.resize(window.times, len(rows))}
    for name, values in zip((*ESTIMATES, "supported"), (*found, flags), strict=True):
        columns[name] = values.swapaxes(0, 1).ravel()
    return described(pd.DataFrame(columns), causes, level=level)
