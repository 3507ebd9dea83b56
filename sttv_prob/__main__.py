"""``python -m sttv_prob``: analyse a bundled cohort, print the result, and write its figure."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sttv_prob import datasets
from sttv_prob.errors import SttvWarning
from sttv_prob.fitting import fit as fit_model

_ANALYSES: dict[str, tuple[Any, str, str, str]] = {
    "pbc": (datasets.load_pbc, "years", "death", "age + edema + log(bili) + log(protime)"),
    "veteran": (datasets.load_veteran, "time", "status", "karno + age + C(trt)"),
    "gbsg": (
        datasets.load_gbsg,
        "years",
        "status",
        "hormon + grade + log(nodes) + log(pgr + 1)",
    ),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the analysis that the command line names."""
    parser = argparse.ArgumentParser("python -m sttv_prob", description=__doc__)
    parser.add_argument("cohort", nargs="?", default="pbc", choices=_ANALYSES)
    parser.add_argument("--method", default="sttv", choices=("sttv", "regtv", "adaptive"))
    parser.add_argument(
        "--figure", type=Path, help="where to write it; sttv_<cohort>.png by default"
    )
    options = parser.parse_args(arguments)
    load, time, event, formula = _ANALYSES[options.cohort]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SttvWarning)  # the printed result repeats them
        fit = fit_model(
            load(), time=time, event=event, formula=formula, method=options.method, missing="drop"
        )
    tests = fit.tests()[["p_no_effect", "p_constant"]].rename_axis(None)
    print(f"{fit}\n\n{tests.to_string(float_format='{:.2g}'.format)}")
    path = options.figure or Path(f"sttv_{options.cohort}.png")
    try:
        fit.plot().savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot write the figure: {error}\n")
    print(f"\nWrote {path}")


if __name__ == "__main__":
    main()
