"""The methods of a `Posterior` that say how much, and for whom."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.data.reading import read_profiles
from sttv_prob.errors import check_count, check_level
from sttv_prob.models.survival import survival_quantiles
from sttv_prob.models.twin import Twin
from sttv_prob.parallel import one_thread
from sttv_prob.results.figures import backdrop, plot_times
from sttv_prob.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PosteriorQuestions:
    """The part of `Posterior` that predicts."""

    _twin: Twin
    _record: Record
    _gamma: Floats  # (draws, terms, size)
    _alpha: Floats  # (draws, terms)

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        draws: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Survival with a pointwise band that includes the uncertainty of the baseline hazard.

        It uses up to ``draws`` draws, each of which costs a pass over the risk sets.

        Returns:
            A row per row of ``new_data`` and time: its label `row`, `time`, the median `estimate`,
            `lower` and `upper`.
        """
        record, level = self._record, check_level(level)
        at, gamma = (
            record.model.basis.checked_times(times),
            self._thinned(check_count("draws", draws, 2)),
        )
        covariates, stratum, index = read_profiles(new_data, record.schema)
        with one_thread():
            median, lower, upper = survival_quantiles(
                self._twin.likelihood, record.model, gamma, (covariates, stratum), at, level,
                check_count("seed", seed, 0),
            ).reshape(3, -1)  # fmt: skip
        labels = {"row": index.to_flat_index().repeat(len(at)), "time": np.tile(at, len(index))}
        return pd.DataFrame(labels | {"estimate": median, "lower": lower, "upper": upper})

    def plot_survival(self, new_data: Any, *, level: float = 0.95) -> "Figure":
        """The curves and bands of `predict_survival`, labelled by the index of ``new_data``."""
        from sttv_prob.plots.survival import plot_survival

        times = plot_times(self._record, 301)
        table = self.predict_survival(new_data, times, level)
        labels = table["row"].to_numpy()[:: len(times)]
        median, lower, upper = (
            pd.DataFrame(table[name].to_numpy().reshape(len(labels), -1), labels, times)
            for name in ("estimate", "lower", "upper")
        )
        return plot_survival(backdrop(self._record), median, (lower, upper))

    def _thinned(self, most: int) -> Floats:
        return self._gamma[:: -(-len(self._gamma) // most)]
