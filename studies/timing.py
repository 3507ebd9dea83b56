"""How often `timing` says what is not so. `studies.adaptive` runs this on its own fits."""

from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from sttv_prob.answers.timing import negligible_from
from sttv_prob.results.fit import analysis_of
from studies import runner
from studies.designs import DESIGNS

MARGINS = (1.1, 1.25, 1.5, 2.0)
_CHANCES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


def measure(fit: sttv.Fit) -> runner.Arrays:
    """The timing's numbers, with `negligible_from` as (margins, terms)."""
    table, analysis = fit.timing(), analysis_of(fit)
    found = {name: table[name] for name in ("begins_by", "lasts_until", "end", "p_ends")}
    found["reverses"] = table["description"].str.contains("change direction").to_numpy(bool)
    # As `timing(margin=)` has it, without the cost of its sentences.
    bounds = np.outer(np.log(MARGINS), analysis.record.schema.scale)
    return found | {
        "negligible_from": [negligible_from(analysis.evidence(), 0.95, b) for b in bounds]
    }


def _truth(curves: sttv.simulate.Curves, tau: float) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, tau, 30_001)[1:]
    return times, sttv.simulate.true_effects(times, curves).to_numpy().T


def rows(curves: sttv.simulate.Curves, tau: float, found: runner.Arrays) -> list[dict[str, Any]]:
    """For each term, the share of data sets with each false statement."""
    times, effects = _truth(curves, tau)
    table = []
    for term, size in enumerate(np.abs(effects)):
        acting = times[size > 0]
        start, end = (acting[0], acting[-1]) if len(acting) else (np.inf, -np.inf)
        kind = "none" if not len(acting) else "ends" if end < tau else "lasts"
        lasts, ends = found["lasts_until"][:, term], found["end"][:, term]
        last_large = [times[size >= np.log(margin)].max(initial=-np.inf) for margin in MARGINS]
        wrongly_small = found["negligible_from"][..., term] <= last_large
        row = {
            "term": f"z{term + 1}",
            "effect": kind,
            "starts_late": bool(tau / 300 < start < np.inf),
            "replicates": len(lasts),
            "too_late": np.mean(lasts > end),
            "too_early": np.mean(found["begins_by"][:, term] < start),
            "not_negligible": wrongly_small.mean(axis=0).max(),
            "said_to_end": np.mean(found["p_ends"][:, term] > 0.9),
            "reverses": bool(effects[term].min() < 0 < effects[term].max()),
            "said_to_reverse": found["reverses"][:, term].mean(),
        }
        if kind == "ends":
            row["reach"] = np.median(np.nan_to_num(lasts)) / end
            row["end_over_truth"] = pd.Series(ends).dropna().median() / end
        table.append(row)
    return table


def calibration(found: dict[runner.Key, runner.Arrays]) -> list[dict[str, Any]]:
    """For each range of `p_ends`, the share of terms whose effect does end."""
    chances, truths = [], []
    for (name, _), cell in found.items():
        sizes = _truth(DESIGNS[name].curves, DESIGNS[name].tau)[1]
        chances.append(cell["p_ends"].ravel())
        truths.append(np.tile(sizes.any(axis=1) & (sizes[:, -1] == 0), len(cell["p_ends"])))
    table = pd.DataFrame({"p_ends": np.concatenate(chances), "ends": np.concatenate(truths)})
    groups = table.groupby(np.digitize(table["p_ends"], _CHANCES[1:-1], right=True))
    return [
        {
            "range": f"{_CHANCES[number]:g} to {_CHANCES[number + 1]:g}",
            "terms": len(group),
            "mean_p_ends": group["p_ends"].mean(),
            "share_that_end": group["ends"].mean(),
        }
        for number, group in groups
    ]
