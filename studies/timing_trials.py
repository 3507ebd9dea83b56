"""What `timing` says of real trials: whether it agrees with the tests, and if it sees ends.

It reads the same table of trials as `studies.answers_trials`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import sttv_prob as sttv
from studies import runner


def analyse(trial: pd.DataFrame) -> pd.Series:
    """A trial's tests and timing, and whether any of its numbers failed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sttv.SupportWarning)  # most trials have a thin tail
        fit = sttv.fit(
            trial, time="time", event="event", formula="C(arm)", method="adaptive", progress=False
        )
    failed = not fit.converged or fit.effects().isna().any(axis=None)
    return pd.concat([fit.tests(), fit.timing()], axis=1).assign(failed=failed).iloc[0]


def main() -> None:
    """Analyse every trial, and write the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path)
    parser.add_argument("--results", type=Path, default=runner.RESULTS)
    options = parser.parse_args()
    found = pd.DataFrame(
        [analyse(rows) for _, rows in pd.read_csv(options.trials).groupby("trial")]
    )
    effect = found["p_no_effect"] < 0.05
    groups = {
        "all": found,
        "p under 0.01": found[found["p_no_effect"] < 0.01],
        "p over 0.1": found[found["p_no_effect"] > 0.1],
        "an effect, and no sign that it varies": found[effect & (found["p_constant"] > 0.2)],
        "an effect that varies": found[effect & (found["p_constant"] < 0.05)],
    }
    rows = [
        {
            "trials_with": name,
            "trials": len(group),
            "failed": group["failed"].sum(),
            "effect_shown": group["lasts_until"].notna().sum(),
            "size_given": group["description"].str.contains(r"ratio is .* interval").sum(),
            "said_to_reverse": group["description"].str.contains("change direction").sum(),
            "end_estimated": group["end"].notna().sum(),
            "said_to_end": group["description"].str.contains("estimated to end").sum(),
        }
        for name, group in groups.items()
    ]
    runner.write_table(rows, options.results, "timing_trials")


if __name__ == "__main__":
    main()
