"""Every public call has an example in its docstring, and the example does what it shows."""

import doctest
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from reference.format_2.write import public_names

import sttv_prob as sttv

_CONSTRUCTED = ("TimeVaryingCox", "models.NumPyroModel")  # users call no other class
_SAMPLES = ("Comparison", "MapFit", "Posterior", "compare", "find_map", "models", "sample")
_LOOSE = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def _public_calls():
    """Each call once, under its first name. scikit-learn writes the `set_*_request` methods."""
    calls = {}
    for name, member in sorted(public_names().items(), key=lambda e: e[0].startswith(_SAMPLES)):
        if (inspect.isfunction(member) and not name.endswith("_request")) or name in _CONSTRUCTED:
            calls.setdefault(member, name)
    return {name: member for member, name in calls.items()}


CALLS = _public_calls()


def _example(name):
    namespace = {"sttv": sttv, "np": np, "pd": pd}
    text = inspect.getdoc(CALLS[name]) or ""
    return doctest.DocTestParser().get_doctest(text, namespace, name, None, 0)


def test_every_public_call_has_an_example():
    assert [
        name
        for name in CALLS
        if not _example(name).examples or "Examples\n--------" not in _example(name).docstring
    ] == []


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.manual] * name.startswith(_SAMPLES))
        for name in CALLS
        if _example(name).examples
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", sttv.SupportWarning)  # the thin tail of a small cohort
    runner, output = doctest.DocTestRunner(verbose=False, optionflags=_LOOSE), []
    assert not runner.run(_example(name), out=output.append).failed, "".join(output)
