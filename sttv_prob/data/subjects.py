"""Which rows belong to one subject, so that splitting a row in two changes nothing."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sttv_prob.arrays import Bools, Floats, Ints


def chain_rows(entry: Floats, time: Floats, event: Bools, traits: Floats) -> Ints:
    """Subjects when no id is given: a row continues one that was censored at its entry.

    The two must agree in all ``traits`` (traits, rows). The likelihood cannot tell such a pair from
    a single row, and so neither do n, the penalty, the folds or the robust variance.
    """
    rows = len(time)
    ends = np.flatnonzero(~event & np.isin(time, entry))
    if not len(ends):
        return np.arange(rows)
    starts = np.flatnonzero(np.isin(entry, time[ends]))
    sides = []
    for index, moment in ((ends, time), (starts, entry)):
        side = pd.DataFrame(np.vstack([moment[index], traits[:, index]]).T).rename(columns=str)
        side["rank"] = side.groupby(list(side)).cumcount()
        sides.append(side.assign(row=index))
    links = sides[0].merge(sides[1], on=[key for key in sides[0] if key != "row"])
    graph = coo_array((np.ones(len(links)), (links["row_x"], links["row_y"])), (rows, rows))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def exits_and_shares(subject: Ints, entry: Floats, time: Floats) -> tuple[Bools, Floats]:
    """Whether each row is its subject's last, and its share of the subject's follow-up."""
    if subject.max() + 1 == len(subject):
        return np.ones(len(subject), dtype=bool), np.ones(len(subject))
    order = np.lexsort((time, subject))
    is_exit = np.empty(len(subject), dtype=bool)
    is_exit[order] = np.diff(subject[order], append=-1) != 0
    length = np.maximum(time - np.maximum(entry, 0.0), 1e-300)
    return is_exit, length / np.bincount(subject, length)[subject]


def overlapping(subject: Ints, stratum: Ints, entry: Floats, time: Floats) -> Bools:
    """Rows that begin before the same subject's previous row in the same stratum has ended."""
    order = np.lexsort((time, stratum, subject))
    same = (np.diff(subject[order]) == 0) & (np.diff(stratum[order]) == 0)
    overlaps = np.zeros(len(subject), dtype=bool)
    overlaps[order[1:]] = same & (entry[order[1:]] < time[order[:-1]])
    return overlaps
