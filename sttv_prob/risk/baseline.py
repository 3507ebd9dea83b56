"""The baseline hazard, and cumulative hazards under beta(t)."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Floats, Ints, time_slack
from sttv_prob.risk.rows.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Baseline:
    """Hazard steps at the mean covariates, by stratum and then by event time."""

    stratum: Ints
    time: Floats
    log_step: Floats

    @classmethod
    def estimate(cls, likelihood: Likelihood, beta: Floats) -> "Baseline":
        """Breslow's estimator, or Efron's under his ties, at ``beta`` (terms, slots by stratum)."""
        return cls(likelihood.sets.stratum, likelihood.sets.time, likelihood.log_steps(beta))

    def cumulative(
        self,
        beta: Floats,
        covariates: Floats,
        stratum: Ints,
        times: Floats,
        given: float | None = None,
    ) -> Floats:
        """The sum of step × exp(z·beta(t)) after ``given`` and up to each time, (rows, times).

        ``beta`` is (terms, steps), and ``covariates`` (terms, rows) are on the scale of the fit.
        """
        total = np.zeros((len(stratum), len(times)))
        # Times that differ from an event time by rounding error include its step.
        times = times + time_slack(times, np.ptp(self.time))
        order = np.argsort(stratum, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
            start, stop = np.searchsorted(self.stratum, stratum[rows[0]] + np.arange(2))
            if given is not None:
                passed = given + time_slack(given, np.ptp(self.time))
                start += np.searchsorted(self.time[start:stop], passed, side="right")
            reached = np.searchsorted(self.time[start:stop], times, side="right")
            steps = slice(start, start + reached.max())
            for part in np.array_split(rows, 1 + len(rows) * reached.max() // 500_000):
                exponent = covariates[:, part].T @ beta[:, steps] + self.log_step[steps]
                running = np.zeros((len(part), exponent.shape[1] + 1))
                np.cumsum(np.exp(np.minimum(exponent, 600.0)), axis=1, out=running[:, 1:])
                total[part] = running[:, reached]
        return total
