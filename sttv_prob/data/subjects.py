"""Which rows belong to one subject, so that splitting a row in two changes nothing."""

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints


def exits_and_shares(subject: Ints, entry: Floats, time: Floats) -> tuple[Bools, Floats]:
    """Whether each row is its subject's last, and its share of the subject's follow-up."""
    if subject.max() + 1 == len(subject):
        return np.ones(len(subject), dtype=bool), np.ones(len(subject))
    order = np.lexsort((time, subject))
    is_exit = np.empty(len(subject), dtype=bool)
    is_exit[order] = np.diff(subject[order], append=-1) != 0
    length = np.maximum(time - np.maximum(entry, 0.0), 1e-300)
    return is_exit, length / np.bincount(subject, length)[subject]


def exit_times(subject: Ints, time: Floats) -> Floats:
    """For each row, the end of its subject's follow-up."""
    last = np.zeros(subject.max() + 1)
    np.maximum.at(last, subject, time)
    return last[subject]


def overlapping(subject: Ints, stratum: Ints, entry: Floats, time: Floats) -> Bools:
    """Rows that begin before the same subject's previous row in the same stratum has ended."""
    order = np.lexsort((time, stratum, subject))
    same = (np.diff(subject[order]) == 0) & (np.diff(stratum[order]) == 0)
    overlaps = np.zeros(len(subject), dtype=bool)
    overlaps[order[1:]] = same & (entry[order[1:]] < time[order[:-1]])
    return overlaps
