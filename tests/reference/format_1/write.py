"""Write the saved fits in this folder and their answers. Run it only with commit acda244."""

import json
import sys
from pathlib import Path

import numpy as np

import sttv_prob as sttv

FOLDER = Path(__file__).resolve().parent
_PBC = {"time": "years", "event": "death", "missing": "drop"}
_PBC["formula"] = "age + edema + log(bili) + log(protime)"
_GBSG = {"time": "years", "event": "status", "spans": 2}
_VETERAN = {"time": "time", "event": "status"}


def _start_stop():
    """The veteran trial on a clock that starts at 100, with a score that falls on day 60."""
    data = sttv.datasets.load_veteran().reset_index(names="id").assign(start=0)
    late = data[data["time"] > 60].assign(start=60, karno=lambda d: d["karno"] - 10)
    early = data.assign(status=data["status"] * (data["time"] <= 60))
    early["time"] = early["time"].clip(upper=60)
    rows = {name: np.append(early[name], late[name]) for name in data}
    return rows | {"start": rows["start"] + 100, "time": rows["time"] + 100}


CASES = {
    "sttv": (sttv.datasets.load_pbc, _PBC | {"spans": [2, 3], "folds": 3}),
    "regtv": (sttv.datasets.load_pbc, _PBC | {"method": "regtv", "spans": 3, "starts": 1}),
    "adaptive": (sttv.datasets.load_pbc, _PBC | {"method": "adaptive"}),
    "stratified": (
        sttv.datasets.load_gbsg,
        _GBSG
        | {"formula": "hormon * scale(age) + C(grade) + bs(nodes, df=3)", "strata": "meno"}
        | {"constant": "bs(nodes, df=3)", "ties": "efron", "cluster": "pid", "spans": 1},
    ),
    "start_stop": (
        _start_stop,
        _VETERAN | {"formula": "karno + celltype", "entry": "start", "id": "id", "spans": 2},
    ),
    "formula": (
        sttv.datasets.load_veteran,
        _VETERAN
        | {"formula": "poly(age, 2) + C(celltype, contr.sum) + I(trt ** 2) + {np.sqrt(karno)}"}
        | {"constant": True},
    ),
}


def answers(fit, data):
    """What a fit says, as tables by name."""
    times = fit.tau * np.array([0.05, 0.2, 0.5, 1.0])
    rows = {name: np.asarray(data[name])[[0, 40, 90]] for name in data}
    tables = {
        "effects": fit.effects(times),
        "band": fit.effects(times, 0.9, simultaneous=True),
        "zero_regions": fit.zero_regions(),
        "unsupported": fit.unsupported(),
        "summary": fit.summary(),
        "tests": fit.tests(),
        "baseline": fit.baseline_cumulative_hazard(times),
        "survival": fit.predict_survival(rows, times).set_axis(list("abcd"), axis=1),
        "residuals": fit.residuals(data=data)[:20].to_frame(),
        "cv": fit.cv,
        "starts": fit.starts,
    }
    facts = ("terms", "method", "spans", "tau", "rho", "n", "n_events", "n_dropped", "objective")
    found = {name: table.to_dict("list") for name, table in tables.items() if table is not None}
    found["facts"] = {name: np.atleast_1d(getattr(fit, name)).tolist() for name in facts}
    found["arrays"] = {
        "gamma": fit.gamma.ravel().tolist(),
        "variances": fit.covariance.diagonal().tolist(),
        "knots": fit.knots.tolist(),
        "warnings": list(fit.warnings),
        "held_out": [fit.log_partial_likelihood(data)],
    }
    return found


if __name__ == "__main__":
    if sttv.__version__ != "0.1.0":
        sys.exit("These files stand for the first release, and only it may write them.")
    for name, (load, options) in CASES.items():
        fit = sttv.fit(load(), **options)
        fit.save(FOLDER / f"{name}.sttv")
        (FOLDER / f"{name}.json").write_text(json.dumps(answers(fit, load())) + "\n")
