"""A study as validated arrays: what every fit works on once the frame is left behind."""

from dataclasses import dataclass, fields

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

    def subset(self, keep: Bools) -> "Study":
        """The study of the rows to keep."""
        parts = (getattr(self, field.name) for field in fields(self))
        return Study(*(part[..., keep] if np.ndim(part) else part for part in parts))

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

    def at_risk(self) -> tuple[Floats, Floats]:
        """Sorted times, and the weight at risk on the interval that ends at each."""
        late = np.isfinite(self.entry)
        times, index = np.unique(np.append(self.time, self.entry[late]), return_inverse=True)
        leaving = np.bincount(index, np.append(self.weight, -self.weight[late]))
        return times, np.maximum(np.cumsum(leaving[::-1])[::-1], 0.0)
