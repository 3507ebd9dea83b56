"""Write this folder's saved fits, their answers and the interface. Run it only with 02077ae."""

import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sttv_prob as sttv

FOLDER = Path(__file__).resolve().parent
_VETERAN = {"time": "time", "event": "status"}
_TRIAL = _VETERAN | {"formula": "trt + karno"}


def _veteran():
    """The veteran trial, with a column for each feature of a study design."""
    data = sttv.datasets.load_veteran()
    row = np.arange(len(data))
    return data.assign(
        entry=data["time"] * (row % 3) / 5,
        count=1 + row % 2,
        weight=0.5 + row % 4 / 3,
        ward=row // 3,
        old=data["age"] > 60,
    )


def _start_stop():
    """The same in two rows for each patient who outlives day 60, when the score falls."""
    data = _veteran().reset_index(names="id").assign(start=0)
    late = data[data["time"] > 60].assign(start=60, karno=lambda d: d["karno"] - 10)
    early = data.assign(status=data["status"] * (data["time"] <= 60))
    return pd.concat([early.assign(time=early["time"].clip(upper=60)), late], ignore_index=True)


CASES = {
    "sttv": (_veteran, _TRIAL | {"spans": [1, 2], "folds": 3}),
    "regtv": (_veteran, _TRIAL | {"method": "regtv", "spans": 2, "starts": 1, "weights": "count"}),
    "adaptive": (_veteran, _TRIAL | {"method": "adaptive"}),
    "designed": (
        _veteran,
        _VETERAN
        | {"formula": "trt + celltype", "constant": "celltype", "method": "adaptive"}
        | {"strata": "old", "entry": "entry", "cluster": "ward", "ties": "efron"},
    ),
    "start_stop": (_start_stop, _TRIAL | {"entry": "start", "id": "id", "spans": 1, "tau": 400}),
    "cox": (
        _veteran,
        _VETERAN | {"formula": "trt * scale(karno) + bs(age, df=3)"}
        | {"constant": True, "weights": "weight"},
    ),
}  # fmt: skip


def answers(fit, data):
    """What a loaded fit says, as tables by name. Sentences may be reworded, so are left out."""
    times = fit.tau * np.array([0.02, 0.1, 0.3, 1.0])
    rows = data.iloc[[0, 40, 90]]
    pair = {"trt": 2, "karno": 70}, {"trt": 1, "karno": 70}
    if "karno" not in " ".join(fit.terms):
        pair = {"trt": 2}, {"trt": 1}
    tables = {
        "effects": fit.effects(times),
        "band": fit.effects(times, 0.9, simultaneous=True, hazard_ratio=True),
        "timing": fit.timing(margin=1.5).drop(columns="description"),
        "zero_regions": fit.zero_regions(),
        "unsupported": fit.unsupported(),
        "summary": fit.summary(),
        "tests": fit.tests(),
        "variable_tests": fit.tests("variable"),
        "baseline": fit.baseline_cumulative_hazard(times),
        "prediction": fit.predict_survival(rows, times).set_axis(list("abcd"), axis=1),
        "martingale": fit.residuals(data=data)[:20].to_frame(),
        "schoenfeld": fit.residuals("schoenfeld", data=data)[:20],
        "cv": fit.cv,
        "starts": fit.starts,
    }
    for curves in ("smooth", "fitted"):
        tables[f"{curves} contrast"] = fit.contrast(*pair, times, curves=curves)
        tables[f"{curves} contrast band"] = fit.contrast(*pair, times, 0.9, True, curves=curves)
        tables[f"{curves} survival"] = fit.survival(rows, times, curves=curves)
        if "id" not in data:
            marginal = fit.marginal("trt", times[:3], data=data, curves=curves)
            tables[f"{curves} marginal"] = marginal.table
            tables[f"{curves} differences"] = marginal.differences
    facts = (
        "terms", "method", "spans", "origin", "tau", "rho", "robust", "n", "n_events", "n_dropped",
        "objective", "converged",
    )  # fmt: skip
    found = {name: table.to_dict("list") for name, table in tables.items() if table is not None}
    found["facts"] = {name: np.atleast_1d(getattr(fit, name)).tolist() for name in facts}
    found["arrays"] = {
        "gamma": fit.gamma.ravel().tolist(),
        "variances": fit.covariance.diagonal().tolist(),
        "alpha": fit.alpha.tolist(),
        "knots": fit.knots.tolist(),
        "warnings": list(fit.warnings),
        "held_out": [fit.log_partial_likelihood(data)],
    }
    return found


def default_of(parameter):
    """A parameter's default, as the interface's file has it."""
    if parameter.default is sttv.simulate.PAPER_CURVES:
        return "PAPER_CURVES"
    return None if parameter.default is parameter.empty else repr(parameter.default)


def public_names():
    """Each public name of the package, of its public modules and of their classes."""
    found = {name: getattr(sttv, name) for name in dir(sttv)}
    for name, module in list(found.items()):
        if inspect.ismodule(module):
            own = [
                key
                for key, member in vars(module).items()
                if key.isupper() or getattr(member, "__module__", None) == module.__name__
            ]
            keys = [key for key in getattr(module, "__all__", own) if not key.startswith("_")]
            found |= {f"{name}.{key}": getattr(module, key) for key in keys}
    for name, kind in list(found.items()):
        if inspect.isclass(kind) and found.get(name.split(".")[-1] if "." in name else "") is None:
            ours = [base for base in kind.__mro__ if base.__module__.startswith("sttv_prob")]
            keys = sorted({key for base in ours for key in vars(base) if not key.startswith("_")})
            found |= {f"{name}.{key}": getattr(kind, key) for key in keys}
    return found


def _interface():
    from sttv_prob.command.flags import parser

    def parameters(name, member):
        if not (inspect.isfunction(member) or name in ("TimeVaryingCox", "models.NumPyroModel")):
            return None  # users do not construct the other classes
        return [
            [p.name, p.kind.name.lower(), default_of(p)]
            for p in inspect.signature(member).parameters.values()
            if p.name != "self"
        ]

    names = {name: parameters(name, member) for name, member in public_names().items()}
    flags = {
        flag: [action.nargs, action.choices]
        for action in parser()._actions
        for flag in action.option_strings
    }
    return names, flags


def _write_by_line(path, entries):
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if sttv.__version__ != "0.2.0" or hasattr(sttv.Fit, "periods"):
        sys.exit("These files stand for the second release, and only it may write them.")
    warnings.simplefilter("ignore", sttv.SupportWarning)
    for name, (load, options) in CASES.items():
        sttv.fit(load(), **options).save(FOLDER / f"{name}.sttv")
        found = answers(sttv.load(FOLDER / f"{name}.sttv"), load())
        (FOLDER / f"{name}.json").write_text(json.dumps(found) + "\n")
    for name, entries in zip(("interface_2", "flags_2"), _interface(), strict=True):
        _write_by_line(FOLDER.parent / f"{name}.json", entries)
