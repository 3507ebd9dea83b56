"""`competing_risks`: cause-specific fits of one cohort, joined."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.life_table import Measure
from sttv_prob.errors import InputError, pandas_turn, unknown_name
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.causes import Askable, Cause, by_person, read_window
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.results.questions.one_cohort import join_causes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompetingRisks:
    """The chance of each of several events, of which a subject has at most one.

    It comes from `sttv_prob.competing_risks`. The methods take `curves`, `given` and `data` as
    `Fit.survival` does; for posteriors, `curves` is not used.

    Attributes:
        causes: their names.
    """

    def __init__(self, fits: Mapping[Hashable, Askable], data: Any) -> None:
        self.causes, self._fits = tuple(fits), dict(fits)
        self._joined = self._join(data)

    def _join(self, data: Any) -> list[Cause]:
        return join_causes({name: fit._cause("smooth", data) for name, fit in self._fits.items()})

    def _causes(self, curves: str, data: Any) -> list[Cause]:
        joined = self._joined if data is None else self._join(data)
        return [
            cause._replace(curves=fit._cause(curves, None).curves)
            for cause, fit in zip(joined, self._fits.values(), strict=True)
        ]

    def _incidences(self) -> dict[Hashable, Measure]:
        return {name: Measure("incidence", k) for k, name in enumerate(self.causes)}

    def incidence(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        curves: str = "smooth",
        data: Any = None,
    ) -> pd.DataFrame:
        """The chance of having had each cause's event by each time.

        Returns:
            `cause`, the label `row` of ``new_data``, `time`, `estimate`, `se`, `lower`, `upper`
            and `supported`. With `survival`, the estimates sum to one.
        """
        causes, measures = self._causes(curves, data), list(self._incidences().values())
        table = by_person(causes, new_data, measures, read_window(causes, times, given), level)
        names = pd.Index(self.causes, tupleize_cols=False)
        with pandas_turn():
            table.insert(0, "cause", names.repeat(len(table) // len(names)))
        return table

    def survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        given: float | None = None,
        *,
        curves: str = "smooth",
        data: Any = None,
    ) -> pd.DataFrame:
        """The chance of no event of any cause, in the shape of `Fit.survival`."""
        causes = self._causes(curves, data)
        window = read_window(causes, times, given)
        return by_person(causes, new_data, [Measure("survival")], window, level)

    def marginal(
        self,
        by: str,
        times: ArrayLike,
        level: float = 0.95,
        data: Any = None,
        *,
        levels: ArrayLike | None = None,
        given: float | None = None,
        curves: str = "smooth",
    ) -> Marginal:
        """`Fit.marginal`, with each cause's incidence as a further measure."""
        return Marginal(self._causes(curves, data), self.causes, by, times, level, levels, given)

    def plot_incidence(
        self,
        new_data: Any,
        cause: Hashable | None = None,
        *,
        level: float = 0.95,
        given: float | None = None,
        curves: str = "smooth",
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves and pointwise bands of `incidence`, for one `cause` or for all."""
        measures = self._incidences()
        if cause is not None:
            if cause not in self.causes:
                raise unknown_name("cause", cause, self.causes)
            measures = {cause: measures[cause]}
        return risk_figures.people_figure(
            self._causes(curves, data), measures, new_data, level, given, ax, time_range, log_time
        )

    @pandas_turn()
    def __repr__(self) -> str:
        records = [cause.record for cause in self._joined]
        table = pd.DataFrame(
            {
                "cause": [str(name) for name in self.causes],
                "events": [f"{record.cohort.event_weights.sum():,.0f}" for record in records],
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

    Args:
        fits: a fit for each cause, by name, in which the other causes' events count as censoring.
            They must cover every cause and share their rows, but may differ in formula, strata
            and method. Posteriors of such fits may stand in their place.
        data: the training table, with every cause's event column. Loaded fits need it for
            `marginal` and for a robust variance.

    Raises:
        InputError: if the fits are of different cohorts, or a subject has two of the events.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError(
            '`fits` must be a dict of two or more fits, such as {"relapse": one, "death": other}.'
        )
    for name, fit in fits.items():
        if not isinstance(fit, Askable):
            raise InputError(
                f"Cause {name!r} must be a fit or a posterior, not {type(fit).__name__}."
            )
    return CompetingRisks(fits, data)
