"""A study as validated arrays: what every fit works on once the frame is left behind."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Study:
    """Rows at risk on (entry, time], censored at tau. The last axis of each array is the row."""

    covariates: Floats  # (terms, rows), centred and scaled to unit SD
    entry: Floats  # -inf without delayed entry
    time: Floats
    event: Bools
    weight: Floats  # positive
    stratum: Ints
    subject: Ints
    cluster: Ints  # the independent units: the user's clusters, or else the subjects
    is_exit: Bools  # the last row of its subject
    origin: float  # the first entry
    counts_subjects: bool  # the weights are repeats, and not sampling weights
    # A term in since() holds its value while exposed, and counts as zero up to its onset.
    onset: Floats = field(default_factory=lambda: np.empty((0, 0)))  # (onsets, rows); inf: never
    clock: tuple[int, ...] = ()  # for each term, 0 for the study's, or 1 + its row of `onset`
    # If some rows of the table were left out: where in it each row was, and how many it had.
    position: Ints | None = None
    given: int | None = None

    def __post_init__(self) -> None:
        if not len(self.onset):
            object.__setattr__(self, "onset", np.empty((0, len(self.time))))
            object.__setattr__(self, "clock", (0,) * len(self.covariates))

    def subset(self, keep: Bools) -> "Study":
        """The study of the rows to keep."""
        arrays: dict[str, Any] = {
            name: part[..., keep]
            for name, part in vars(self).items()
            if isinstance(part, np.ndarray)
        }
        return replace(self, **arrays)

    @property
    def size(self) -> float:
        """The paper's n: subjects, with their repeats."""
        return float(
            self.weight[self.is_exit].sum() if self.counts_subjects else self.is_exit.sum()
        )

    @property
    def dispersion(self) -> float:
        """About how many times the variance of the score exceeds the weighted information."""
        weight = self.weight[self.event]
        return 1.0 if self.counts_subjects else float(weight @ weight / weight.sum())
