"""`competing_risks`: cause-specific fits of one cohort, joined."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.life_table import Measure
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.base import Questions
from sttv_prob.results.questions.causes import DRAWS, Cause, read_window
from sttv_prob.results.questions.one_cohort import join_causes
from sttv_prob.results.questions.risk_tables import by_person, with_causes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompetingRisks(Questions):
    """The chance of each of several events, of which a subject has at most one.

    It comes from `sttv_prob.competing_risks`.

    Attributes
    ----------
    causes
        Their names.
    """

    def __init__(self, fits: Mapping[Hashable, Questions], data: Any) -> None:
        self.causes, self._fits = tuple(fits), dict(fits)
        self._joined = self._join(data)

    def _join(self, data: Any) -> list[Cause]:
        return join_causes({k: fit._causes("smooth", data)[0] for k, fit in self._fits.items()})

    def _causes(
        self, curves: str, data: Any = None, draws: int | None = DRAWS, seed: int = 0
    ) -> list[Cause]:
        joined = self._joined if data is None else self._join(data)
        asked = [fit._causes(curves, None, draws, seed)[0] for fit in self._fits.values()]
        return [
            cause._replace(curves=own.curves, draws=own.draws, seed=own.seed)
            for cause, own in zip(joined, asked, strict=True)
        ]

    def incidence(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        id: str | None = None,
        curves: str = "smooth",
        data: Any = None,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance of having had each cause's event by each time.

        The arguments are those of `survival`.

        Returns
        -------
        DataFrame
            `cause`, the label `row` of ``new_data``, `time`, `estimate`, `se`, `lower`, `upper`
            and `supported`. With `survival`, the estimates sum to one.

        Examples
        --------
        >>> data = sttv.datasets.load_pbc().assign(transplant=lambda d: d["status"] == 1)
        >>> model = {"time": "years", "formula": "age + log(bili)", "constant": True}
        >>> fits = {name: sttv.fit(data, event=name, **model) for name in ("death", "transplant")}
        >>> sttv.competing_risks(fits).incidence({"age": [45], "bili": [3]}, times=5).round(1)
        smooth       cause  row  time  estimate  ...
        0            death    0   5.0       0.3  ...
        1       transplant    0   5.0       0.1  ...
        """
        causes = self._causes(curves, data, draws, seed)
        measures = [Measure("incidence", k) for k in range(len(causes))]
        window = read_window(causes, times, given)
        return with_causes(by_person(causes, new_data, id, measures, window, level), causes)

    def plot_incidence(
        self,
        new_data: Any,
        cause: Hashable | None = None,
        *,
        level: float = 0.95,
        given: float | None = None,
        id: str | None = None,
        curves: str = "smooth",
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves and pointwise bands of `incidence`, for one `cause` or for all.

        Examples
        --------
        >>> data = sttv.datasets.load_pbc().assign(transplant=lambda d: d["status"] == 1)
        >>> model = {"time": "years", "formula": "age + log(bili)", "constant": True}
        >>> fits = {name: sttv.fit(data, event=name, **model) for name in ("death", "transplant")}
        >>> figure = sttv.competing_risks(fits).plot_incidence({"age": [45], "bili": [3]})
        """
        if cause is not None and cause not in self.causes:
            raise unknown_name("cause", cause, self.causes)
        measures = [
            Measure("incidence", k) for k, name in enumerate(self.causes) if cause in (None, name)
        ]
        return risk_figures.people_figure(
            self._causes(curves, data), measures, new_data, id, level, given, ax, time_range,
            log_time,
        )  # fmt: skip

    def __repr__(self) -> str:
        records = [cause.record for cause in self._joined]
        table = pd.DataFrame(
            {
                "cause": [str(name) for name in self.causes],
                "events": [
                    f"{one.schema.sampled_events or one.cohort.event_weights.sum():,.0f}"
                    for one in records
                ],
                "method": [record.settings.method for record in records],
                "formula": [record.schema.encoding.formula for record in records],
            }
        )
        tau = read_window(self._joined, None, None).tau
        heading = (
            f"Competing risks of {records[0].cohort.subjects:,.0f} subjects, up to time {tau:.4g}"
        )
        return f"{heading}\n{table.to_string(index=False)}"


def competing_risks(fits: Mapping[Any, Any], data: Any = None) -> CompetingRisks:
    """Join cause-specific fits of one cohort.

    Parameters
    ----------
    fits
        A fit for each cause, by name, in which the other causes' events count as censoring. They
        must cover every cause and share their rows, but may differ in formula, strata and method.
        Posteriors of such fits may stand in their place.
    data
        The training table, with every cause's event column. Loaded fits need it for `marginal`
        and for a robust variance.

    Raises
    ------
    InputError
        If the fits are of different cohorts, or a subject has two of the events.

    Examples
    --------
    >>> data = sttv.datasets.load_pbc().assign(transplant=lambda d: d["status"] == 1)
    >>> model = {"time": "years", "formula": "age + log(bili)", "constant": True}
    >>> fits = {name: sttv.fit(data, event=name, **model) for name in ("death", "transplant")}
    >>> sttv.competing_risks(fits).causes
    ('death', 'transplant')
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            '`fits` must be a dict of two or more fits, such as {"relapse": one, "death": other}.'
        )
    for name, fit in fits.items():
        if not isinstance(fit, Questions) or isinstance(fit, CompetingRisks):
            raise InputError(
                f"Cause {name!r} must be a fit or a posterior, not {type(fit).__name__}."
            )
    return CompetingRisks(fits, data)
