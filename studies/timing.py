"""How often `timing` says what is not so. `studies.adaptive` runs this on its own fits."""

from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner
from studies.designs import DESIGNS, Design

MARGINS = (1.1, 1.25, 1.5, 2.0)
_CHANCES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


def measure(fit: sttv.Fit) -> runner.Arrays:
    """The timing's numbers, with `negligible_from` as (margins, terms)."""
    tables = [fit.timing(margin=margin) for margin in MARGINS]
    found = {name: tables[0][name] for name in ("begins_by", "lasts_until", "end", "p_ends")}
    return found | {"negligible_from": [table["negligible_from"] for table in tables]}


def _truth(design: Design) -> tuple[np.ndarray, np.ndarray]:
    times = np.linspace(0, design.tau, 3001)
    return times, np.abs(sttv.simulate.true_effects(times, design.curves).to_numpy().T)


def rows(design: Design, found: runner.Arrays) -> list[dict[str, Any]]:
    """For each term, the share of data sets with each false statement."""
    times, sizes = _truth(design)
    table = []
    for term, size in enumerate(sizes):
        acting = times[size > 0]
        start, end = (acting[0], acting[-1]) if len(acting) else (np.inf, -np.inf)
        kind = "none" if not len(acting) else "ends" if end < design.tau else "lasts"
        lasts, ends = found["lasts_until"][:, term], found["end"][:, term]
        last_large = [times[size >= np.log(margin)].max(initial=-np.inf) for margin in MARGINS]
        wrongly_small = found["negligible_from"][..., term] <= last_large
        row = {
            "term": f"z{term + 1}",
            "effect": kind,
            "starts_late": bool(0.01 < start < np.inf),
            "replicates": len(lasts),
            "too_late": np.mean(lasts > end),
            "too_early": np.mean(found["begins_by"][:, term] < start),
            "not_negligible": wrongly_small.mean(axis=0).max(),
            "said_to_end": np.mean(found["p_ends"][:, term] > 0.9),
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
        sizes = _truth(DESIGNS[name])[1]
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
