"""Which column is what, and what reading the training table settled."""

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.data.formula import Encoding
from sttv_prob.errors import InputError, check_choice


def _column_name(role: str, name: object) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(f"`{role}` must be the name of a column, not {type(name).__name__}.")
    return str(name)


@dataclass(frozen=True)
class Roles:
    """Which column is what."""

    time: str
    event: str
    entry: str | None
    strata: tuple[str, ...]
    weights: str | None
    cluster: str | None
    id: str | None
    missing: str
    robust: bool | None = None  # True makes any weights sampling weights

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))
        if not isinstance(self.robust, bool | np.bool_ | None):
            raise InputError(f"`robust` must be True, False or None, not {self.robust!r}.")
        for role in ("time", "event", "entry", "weights", "cluster", "id"):
            if getattr(self, role) is not None or role in ("time", "event"):
                object.__setattr__(self, role, _column_name(role, getattr(self, role)))
        strata = dict.fromkeys(_column_name("strata", name) for name in self.strata)
        object.__setattr__(self, "strata", tuple(strata))
        for role in ("event", "entry"):
            if getattr(self, role) == self.time:
                raise InputError(f"`time` and `{role}` both name the column {self.time!r}.")

    def columns(self) -> list[str]:
        """The columns named."""
        names = (
            self.time,
            self.event,
            self.entry,
            *self.strata,
            self.weights,
            self.cluster,
            self.id,
        )
        return [name for name in names if name is not None]


@dataclass(frozen=True, eq=False)
class Schema:
    """What reading the training table settled, and new tables are read by."""

    roles: Roles
    encoding: Encoding
    centre: Floats  # (terms,): zero for a term in since()
    scale: Floats  # (terms,): the SD of each covariate over subjects
    strata: tuple[tuple[str, ...], ...]  # the labels of each stratum, as text
    tau: float
    in_days: bool  # the times were timedeltas
    dropped: int  # rows with missing values
    origin: float = 0.0  # the first entry
    missing: dict[str, int] = field(default_factory=dict)  # by column that had any; not in format 1
    # Each field from here on came with format 3.
    late_onsets: dict[str, int] = field(default_factory=dict)  # subjects with one at or after exit
    warnings: tuple[str, ...] = ()  # of what in the table may not be as it was meant
    labels: dict[str, str] = field(default_factory=dict)  # by column, for those that have one
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, then code
    time_unit: str | None = None  # plural, such as "days"
    sampled_events: int | None = None  # under sampling weights, the events before weighting
    digest: dict[str, int] = field(default_factory=dict)  # of the columns used; made before saving

    def standardise(self, covariates: Floats) -> Floats:
        """Covariates (terms, rows) on the scale of the fit."""
        centred = covariates - self.centre[:, None]
        return np.divide(centred, self.scale[:, None], out=centred)
