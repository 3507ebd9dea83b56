"""Put the results of the studies and benchmarks into the tables of the docs.

A page marks a table's place with the comments ``<!-- table: name -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from studies.runner import RESULTS, ROOT

DOCS, BENCHMARKS = ROOT.parent / "docs", ROOT.parent / "benchmarks" / "results"
_CELL = ["covariance", "n", "method"]


def _read(name: str, folder: Path = RESULTS) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv")


def _text(values: pd.Series, style: str) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else format(value, style))


def _pick(table: pd.DataFrame, *columns: tuple[str, str, str]) -> pd.DataFrame:
    """Columns given as (name, heading, format)."""
    return pd.DataFrame({heading: _text(table[name], style) for name, heading, style in columns})


def _beside(table: pd.DataFrame, name: str, style: str, error_style: str) -> pd.Series:
    """Our mean ± its Monte Carlo error, and the printed value in brackets."""
    ours = _text(table[name], style) + " ± " + _text(table[f"{name}_mcse"], error_style)
    printed = _text(table[f"{name}_printed"], style)
    return ours + printed.where(printed == "", " [" + printed + "]")


def _with_printed(number: int, keys: list[str]) -> pd.DataFrame:
    printed = _read(f"printed_table{number}", ROOT)
    return _read(f"paper_table{number}").merge(printed, "left", keys, suffixes=("", "_printed"))


def paper_accuracy() -> pd.DataFrame:
    """The paper's Table 1, ours beside the printed."""
    table = _with_printed(1, _CELL)
    headings = {"ise1": "ISE z1", "ise2": "ISE z2", "ise3": "ISE z3", "aise": "AISE"}
    errors = {heading: _beside(table, name, ".1f", ".2f") for name, heading in headings.items()}
    rest = _pick(
        table, ("aise_median", "median AISE", ".1f"), ("aise_to_2.5", "AISE to t = 2.5", ".1f")
    )
    return table[[*_CELL, "replicates"]].assign(**errors).join(rest)


def paper_errors() -> pd.DataFrame:
    """The AISE of Table 1, with the two methods side by side."""
    table = paper_accuracy().set_index(["method", "covariance", "n", "replicates"])
    ours = table.loc["sttv"][["AISE", "median AISE", "AISE to t = 2.5"]]
    ours.columns = ["STTV", "its median", "its mean to t = 2.5"]
    return ours.assign(RegTV=table.loc["regtv"]["AISE"]).reset_index()


def paper_detection(method: str) -> pd.DataFrame:
    """One method's part of the paper's Table 2, ours beside the printed."""
    table = _with_printed(2, [*_CELL, "term"])
    table = table[table["method"] == method]
    names = ("itpr", "itnr") if method == "regtv" else ("etpr", "etnr", "itpr", "itnr")
    shares = {name.upper(): _beside(table, name, ".2f", ".2f") for name in names}
    medians = pd.concat([_text(table[f"{name}_median"], ".2f") for name in names], axis=1)
    return table[["covariance", "n", "term"]].assign(
        **shares, medians=medians.agg(", ".join, axis=1)
    )


def adaptive() -> pd.DataFrame:
    """Accuracy, zeros and coverage on each design."""
    table = _read("adaptive")
    table["design"] += table["held_out"].map({True: " (held out)", False: ""})
    return _pick(
        table,
        ("design", "design", ""),
        ("n", "n", ","),
        ("aise", "AISE × 100", ".2f"),
        ("ratio", "÷ mgcv", ".2f"),
        ("zeros_found", "zeros found", ".3f"),
        ("nonzero_kept", "non-zero kept", ".3f"),
        ("null_all_zero", "null all zero", ".2f"),
        ("coverage_nonzero", "covers non-zero", ".3f"),
        ("coverage_zero", "covers zero", ".3f"),
        ("simultaneous", "band covers", ".3f"),
    )


def timing() -> pd.DataFrame:
    """False statements, as the mean and the highest share over the terms that allow them."""
    table, rows = _read("timing"), []
    errors = {
        "`lasts_until` too late": ("too_late", "effect == 'ends'"),
        "`begins_by` too early": ("too_early", "starts_late"),
        "an effect shown where there is none": ("too_late", "effect == 'none'"),
        "`negligible_from` false, at the worst of four margins": (
            "not_negligible",
            "effect != 'none'",
        ),
        "a change of direction where there is none": ("said_to_reverse", "not reverses"),
        "`p_ends` over 0.9 for a lasting effect": ("said_to_end", "effect == 'lasts'"),
    }
    for error, (column, among) in errors.items():
        for n, terms in table.query(among).groupby("n")[column]:
            rows.append((error, f"{n:,}", len(terms), f"{terms.mean():.3f}", f"{terms.max():.2f}"))
    return pd.DataFrame(rows, columns=["error", "n", "terms", "share of data sets", "highest term"])


def early(name: str) -> pd.DataFrame:
    """Accuracy on a grid even in log time, beside mgcv's where it was run."""
    table = _read(name)
    table["design"] += table["held_out"].map({True: " (held out)", False: ""})
    found = _pick(table, ("design", "design", ""), ("n", "n", ","), ("term", "term", ""))
    found["data sets"] = table["replicates"]
    for prefix, whose in (("", ""), ("mgcv_", "mgcv's ")):
        if f"{prefix}error" in table:
            error, mcse = (_text(table[prefix + key], ".3f") for key in ("error", "error_mcse"))
            found[f"{whose}error"] = error + " ± " + mcse
            found[f"{whose}coverage"] = _text(table[f"{prefix}coverage"], ".3f")
    return found


def early_timing(name: str) -> pd.DataFrame:
    """What the timing says of the same data sets."""
    table = _read(name)
    table["too_late"] = table["too_late"].where(table["effect"] != "lasts")
    table["false_reversal"] = table["said_to_reverse"].where(~table["reverses"])
    return _pick(
        table,
        ("design", "design", ""),
        ("n", "n", ","),
        ("term", "term", ""),
        ("effect", "true effect", ""),
        ("too_late", "`lasts_until` too late", ".3f"),
        ("false_reversal", "false change of direction", ".3f"),
        ("not_negligible", "`negligible_from` false", ".3f"),
        ("said_to_end", "said to end", ".2f"),
        ("reach", "median `lasts_until` ÷ end", ".2f"),
        ("end_over_truth", "median `end` ÷ end", ".2f"),
    )


def test_sizes() -> pd.DataFrame:
    """Rejections of true null hypotheses at 5%, over all the designs."""
    rejected = _read("tests").query("null_true").groupby(["test", "n"])["rejected"]
    table = rejected.agg(["count", "mean", "min", "max"]).reset_index()
    return _pick(
        table,
        ("test", "null hypothesis", ""),
        ("n", "n", ","),
        ("count", "terms", ""),
        ("mean", "size", ".3f"),
        ("min", "lowest term", ".3f"),
        ("max", "highest term", ".3f"),
    )


def fitting() -> pd.DataFrame:
    """CPU seconds, and peak gigabytes in brackets."""
    table = _read("fitting", BENCHMARKS)
    table["cell"] = _text(table["seconds"], ".3g") + " (" + _text(table["gigabytes"], ".1f") + ")"
    by_n = table.pivot(index="fit", columns="n", values="cell").loc[table["fit"].unique()]
    return by_n.fillna("").rename(columns="n = {:,}".format).reset_index()


def wide() -> pd.DataFrame:
    """Each piece of work at width, beside what it is set against."""
    table = _read("wide_comparisons", BENCHMARKS)
    faster = table["against_seconds"] / table["seconds"]
    ratio = _text(faster.where(faster > 1, 1 / faster), ".1f")
    ratio += (faster > 1).map({True: " times faster", False: " times as long"})
    return _pick(
        table,
        ("work", "work", ""),
        ("n", "n", ","),
        ("p", "terms", ""),
        ("seconds", "seconds", ".3g"),
        ("gigabytes", "peak GB", ".2f"),
        ("against", "against", ""),
        ("against_seconds", "its seconds", ".3g"),
    ).assign(ratio=ratio.where(faster.notna(), ""))


def _plain(name: str, folder: Path = RESULTS) -> Callable[[], pd.DataFrame]:
    def table() -> pd.DataFrame:
        found = _read(name, folder).rename(columns=lambda heading: heading.replace("_", " "))
        return (
            found.astype(object)
            .where(found.notna(), "")
            .map(
                lambda v: format(v, ".3g" if abs(v) < 999 else ".0f") if isinstance(v, float) else v
            )
        )

    return table


def answers_coverage() -> pd.DataFrame:
    """A row per quantity, design and size."""
    cells = _read("answers").groupby(["quantity", "design", "n", "replicates"], sort=False)
    table = cells["coverage"].agg(lambda shares: ", ".join(_text(shares, ".3f"))).reset_index()
    return table.assign(error=_text((0.95 * 0.05 / table["replicates"]) ** 0.5, ".3f"))


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "paper accuracy": paper_errors,
    "paper detection": lambda: (
        paper_detection("sttv").query("covariance == 'ar1'").loc[:, "n":"ITNR"]
    ),
    "adaptive": adaptive,
    "timing": timing,
    **{name: partial(early, name) for name in ("early", "since")},
    **{f"{name} timing": partial(early_timing, name) for name in ("early", "since")},
    **{name: _plain(name) for name in ("erasure", "timing_calibration", "timing_trials")},
    "test sizes": test_sizes,
    "fitting": fitting,
    "answers coverage": answers_coverage,
    **{name: _plain(name) for name in ("answers_trials", "answers_speed", "answers_imputed")},
    "wide": wide,
    **{
        name: _plain(name, BENCHMARKS)
        for name in ("approximations", "scaling", "since_speed", "cluster")
    },
    **{name: _plain(name) for name in ("calibration", "loo")},
    **{
        name: _plain(name)
        for name in ("independent", "rate", "theorems", "posterior", "sampler", "bands")
    },
    **{
        name: _plain(name, BENCHMARKS)
        for name in (
            "accuracy",
            "reading",
            "sampling",
            "sampling_cohorts",
            "sampling_stock",
            "sampling_surrogate",
        )
    },
}


def _markdown(table: pd.DataFrame) -> str:
    rows = [list(table), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def with_tables(page: str) -> str:
    """The page with each marked table brought up to date."""
    return re.sub(
        r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}\n{_markdown(TABLES[found[2]]())}\n{found[3]}",
        page,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")
