"""Nothing that belongs to the whole process changes, even when threads overlap."""

import ast
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, ROOT, small_cohort
from threadpoolctl import threadpool_info, threadpool_limits

import sttv_prob as sttv

FORMULA = "scale(`a+`) + I(`a-` * `a+` - `a-`.median()) + C(count, contr.sum) + arm + ns(x, df=2)"


def state():
    return {
        "filters": list(warnings.filters),
        "shown by": warnings.showwarning,
        "floating point": np.geterr(),
        "threads": [pool["num_threads"] for pool in threadpool_info()],
        "random": np.random.get_state()[1].tolist(),  # noqa: NPY002
    }


@pytest.fixture
def quick_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.usefixtures("quick_switching")
def test_fitting_saving_and_predicting_from_threads(tmp_path):
    data, rows = small_cohort(400), np.arange(400)
    data = data.assign(arm=np.resize(["a", "b "], 400), count=pd.array(rows % 3, dtype="Int64"))
    data = data.assign(**{"a+": data["z"], "a-": np.sin(rows)})
    old = sttv.load(REFERENCE / "format_1" / "stratified.sttv")
    few, patients = data[:5], sttv.datasets.load_gbsg()[:5]

    def work(number):
        fit = sttv.fit(data, time="time", event="event", formula=FORMULA, constant=True, spans=1)
        fit.save(tmp_path / str(number))
        fit = sttv.load(tmp_path / str(number))
        for _ in range(4):
            found = fit.predict_survival(few, 1), old.predict_survival(patients, 1)
        return np.hstack(found)

    expected = work(0)  # and whatever loads on first use has loaded
    with threadpool_limits(2):
        before = state()
        with ThreadPoolExecutor(6) as pool:
            results = list(pool.map(work, range(6)))
        assert state() == before
    np.testing.assert_allclose(results, [expected] * 6, 1e-12)


def test_no_two_threads_parse_python_at_once(tmp_path, monkeypatch):
    """Before 3.11.8, the second would end the first with a SystemError (CPython's gh-106905)."""
    data, patients = small_cohort(100), sttv.datasets.load_gbsg()[:5]
    parse, inside, most = ast.parse, [], []

    def slow_parse(*args, **kwargs):
        inside.append(None)
        time.sleep(0.002)
        most.append(len(inside))
        inside.pop()
        return parse(*args, **kwargs)

    data = data.assign(arm=data["x"] > 0)
    fit = sttv.fit(data, time="time", event="event", formula="arm + z", constant=True, spans=1)
    fit.save(tmp_path / "fit")
    old = sttv.load(REFERENCE / "format_1" / "stratified.sttv")
    calls = [
        lambda: sttv.load(tmp_path / "fit"),
        lambda: sttv.fit(data, time="time", event="event", formula="I(z > 0)", constant=True),
        lambda: old.predict_survival(patients, 1),
        lambda: fit.marginal("arm", times=[1], among="z > z.median()"),
    ]
    for call in calls:
        call()  # an import may parse too
    monkeypatch.setattr(ast, "parse", slow_parse)
    with ThreadPoolExecutor(8) as pool:
        for running in [pool.submit(call) for call in 2 * calls]:
            running.result()
    assert len(most) > 50
    assert max(most) == 1


def test_no_module_swaps_the_warning_filters():
    package = ROOT / "sttv_prob"
    sources = [path for path in package.rglob("*.py") if package / "models" not in path.parents]
    assert len(sources) > 50
    assert not [path for path in sources if "catch_warnings(" in path.read_text(encoding="utf-8")]
