"""What only a `Posterior` is asked."""

from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats
from sttv_prob.models.target import Target
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.questions.base import Questions
from sttv_prob.results.questions.causes import DRAWS
from sttv_prob.results.record import Record


class PosteriorQuestions(Questions):
    """The part of `Posterior` that compares and predicts."""

    _target: Target
    _record: Record
    _gamma: Floats  # (draws, terms, size)
    _alpha: Floats  # (draws, terms)

    @cached_property
    def _analysis(self) -> Analysis:  # type: ignore[override]
        return self._target.analysis.with_rows(self._target.likelihood.study, self._target.frame)

    @property
    def _draws(self) -> Draws:
        return Draws(self._record.model.basis, self._gamma, self._alpha)

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        level: float = 0.95,
        *,
        given: float | None = None,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The columns `row`, `time`, `estimate`, `lower` and `upper` of `survival`."""
        table = self.survival(new_data, times, level, given, draws=draws, seed=seed)
        return table.drop(columns=["se", "supported"]).rename_axis(columns=None)
