"""The methods of a `Fit` that say how much, and for whom."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.results import prediction
from sttv_prob.results.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitQuestions:
    """The part of `Fit` that predicts."""

    __slots__ = ()
    _analysis: Analysis

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """`stratum`, `time` and `cumulative_hazard`, by default at each stratum's event times.

        It is for all terms at zero, or at their means over the subjects if ``centered``.
        """
        return prediction.baseline_hazard(self._analysis.record, times, centered)

    def predict_cumulative_hazard(
        self, new_data: Any, times: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The cumulative hazard from time 0 under beta(t), in the shape of `predict_survival`."""
        return prediction.cumulative_hazard(self._analysis.record, new_data, times)

    def predict_survival(self, new_data: Any, times: ArrayLike | None = None) -> pd.DataFrame:
        """Survival probabilities: a row per row of ``new_data``, with its index; a column per time.

        ``new_data`` needs the formula's columns and the strata, which are held fixed over time.
        This evaluates the formula, which is code.
        """
        return np.exp(-self.predict_cumulative_hazard(new_data, times))

    def plot_survival(self, new_data: Any) -> "Figure":
        """The curves of `predict_survival`, labelled by the index of ``new_data``."""
        return prediction.survival_figure(self._analysis.record, new_data)
