"""What a formula means. R's reading of the same ones is in test_against_r.py."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose
from support import REFERENCE, fit_small, small_cohort

import sttv_prob as sttv
from sttv_prob.data.formula import Encoding
from sttv_prob.data.reading import Roles, read_profiles, read_terms, read_training

ROWS = 120


def table():
    rng = np.random.default_rng(0)
    stage = pd.Categorical(rng.choice(["lo", "mid", "hi"], ROWS), ["no", "lo", "mid", "hi"], True)
    return small_cohort(ROWS).assign(
        age=rng.normal(60, 10, ROWS),
        p=rng.random(ROWS) < 0.5,
        q=rng.integers(0, 2, ROWS),
        g=rng.integers(1, 4, ROWS),
        arm=pd.Categorical(rng.choice(list("abc"), ROWS)),
        stage=stage,
        **{name: rng.random(ROWS) for name in ("CD4+", "CD4-", "alk.phos", "µg", "df", "C")},
    )


def standard(column):
    return (column - column.mean()) / column.std()


MEANINGS = {
    "I(age - age.mean())": lambda d: [d.age - d.age.mean()],
    "I(age / np.max(age)) + I(x / sd(x))": lambda d: [d.age / d.age.max(), d.x / d.x.std()],
    "I(x - x[p].mean())": lambda d: [d.x - d.x[d.p].mean()],
    "C(age > age.median())": lambda d: [d.age > d.age.median()],
    "x.clip(upper=x.quantile(0.9))": lambda d: [np.minimum(d.x, d.x.quantile(0.9))],
    "cut(x, quantile(x, c(0, 0.3, 1)), include.lowest=TRUE)": lambda d: [d.x > d.x.quantile(0.3)],
    "scale(`CD4+`) + scale(`CD4-`)": lambda d: [standard(d["CD4+"]), standard(d["CD4-"])],
    "I(`CD4+` / `CD4-`) + Q('CD4+')": lambda d: [d["CD4+"] / d["CD4-"], d["CD4+"]],
    "log(alk.phos) + sqrt(µg)": lambda d: [np.log(d["alk.phos"]), np.sqrt(d["\xb5g"])],
    "C + I(df * C) + C(q)": lambda d: [d.C, d.df * d.C, d.q],
    "I(g^2) + I(1 + -x^2 * 2) + exp10(q)": lambda d: [d.g**2, 1 - 2 * d.x**2, 10**d.q],
    "I(p & q) + I(~p) + I(~q | p)": lambda d: [d.p * d.q, 1 - d.p, np.maximum(1 - d.q, d.p)],
    "(x > 0 & age < 60) + I(0 < x < 1)": lambda d: [(d.x > 0) & (d.age < 60), d.x.between(0, 1)],
    "I(p + q) + I((x > 0) + (z > 0))": lambda d: [1 * d.p + d.q, 1 * (d.x > 0) + (d.z > 0)],
    "I(stage > 'lo') + I(stage > 'no')": lambda d: [d.stage != "lo", np.ones(ROWS)],
    "C(age // 40) + factor(p)": lambda d: (
        [d.age // 40 == k for k in np.unique(d.age // 40)[1:]] + [d.p]
    ),
    "relevel(factor(g), ref=2)": lambda d: [d.g == 1, d.g == 3],
    "0 + arm": lambda d: [d.arm == "b", d.arm == "c"],
    "~ arm - 1": lambda d: [d.arm == "b", d.arm == "c"],
    "x.apply(lambda v: 0 if not v > 0 else v)": lambda d: [np.maximum(d.x, 0)],
}


@pytest.mark.parametrize("formula", MEANINGS)
def test_meaning_in_training_and_for_one_row(formula):
    data = table()
    encoding, expected = Encoding.learn(formula, data), np.array(MEANINGS[formula](data), float)
    assert_allclose(encoding.encode(data), expected)
    assert_allclose(encoding.encode(data[7:8]), expected[:, 7:8])


@pytest.mark.parametrize(
    "formula",
    [
        "arm * C(g)",
        "arm:C(g)",
        "x + x:arm:C(q)",
        "arm / x + z %in% stage",
        "(x + arm + C(q))^3",
        "C(arm, contr.helmert) + C(g, contr.poly) + C(q, contr.diff):x",
        "C(arm, contr.sum):x + C(g, Treatment(2)) + C(q, contr.SAS)",
        "C(arm, {'trend': [1, 0, -1]}) + C(g, levels=[3, 1, 2])",
        "arm:bs(x, df=4, include_intercept=True) + cr(age, df=3, constraints='center')",
        "poly(x, 2) * arm + poly(age, 2, raw=True) + 2:z",
    ],
)
def test_columns_and_their_names_are_formulaics(formula):
    data = table().drop(columns="C")
    data["stage"] = data["stage"].cat.remove_unused_categories()
    encoding, expected = Encoding.learn(formula, data), model_matrix(formula, data).iloc[:, 1:]
    assert encoding.terms == tuple(expected)
    assert_allclose(encoding.encode(data), expected.T, atol=1e-12)


def test_cr_and_ns_span_the_same_curves():
    data = table()
    one, other = (
        fit_small(data, formula=formula, constant=True)
        for formula in ("cr(age, knots=[55, 65])", "ns(age, knots=[55, 65])")
    )
    assert len(one.terms) == 3
    assert_allclose(one.predict_survival(data, 1), other.predict_survival(data, 1), 1e-6)


REFUSED = {
    **dict.fromkeys(
        [
            "age.rank()",
            "I(age.rank(pct=True) > 0.9)",
            "I(x.cumsum())",
            "I(x.shift().fillna(0))",
            "np.sort(x)",
            "I(g.duplicated())",
            "I(x - x.groupby(g).transform('mean'))",
            "x.pipe(lambda s: s.clip(upper=s.quantile(0.99)))",
        ],
        "depends on the other rows",
    ),
    "rank(age)": "depends on the other rows",
    "x + strata(arm)": "strata=",
    "x + cluster(g)": "cluster=",
    "tt(x)": "already varies with time",
    "x + offset(z)": r"offset\(\).*constant=",
    "Surv(time, event) ~ x": "`time=` and `event=`",
    ". - x": "List the columns",
    "age + age^2": r"I\(x\^2\)",
    "(x + z)^99": "small whole number",
    "p & q": r"inside I\(\)",
    "I(x & p)": "Compare first",
    "x + CD4+": "backticks: `CD4\\+`",
    "log(CD4-)": "backticks",
    "sqr(age)": "Did you mean 'sqrt'",
    "C(arm, 'b')": "contr.treatment",
    "C(arm, contr.treatment('z'))": "not among",
    "C(g, levels=[1, 2])": "not in `levels`",
    "I(arm > 'a')": "ordered=True",
    "I(stage > 'top')": "not one of the levels",
    "I(age.mean())": "one value for each row",
    "I(x.sort_values())": "order of the rows",
    "cut(age, [50, 60, 70])": "missing or infinite",
    "ns(q, df=4)": "tied values",
    "ns(age, df=10**6)": "too large",
    "np.negative(x, out=z)": "Cannot evaluate",
    "C(x > 100)": "constant",
    "x z": "must alternate",
    "x - x": "names no covariate",
    "I(" + "-" * 1500 + "x)": "nested too deeply",
}


@pytest.mark.parametrize("formula", REFUSED, ids=lambda formula: formula[:40])
def test_refused(formula):
    with pytest.raises(sttv.InputError, match=REFUSED[formula]):
        Encoding.learn(formula, table())


def test_a_term_is_found_as_it_was_written():
    fit = fit_small(table(), formula="x + I(z^2) + I(p&q)", constant=["I(z^2)", "I(p&q)"])
    assert fit.terms == ("x", "I(z ** 2)", "I(p & q)")
    assert fit._record.model.varying.tolist() == [True, False, False]


def test_the_size_is_checked_before_the_design_is_built():
    def stop(encoding, study):
        raise sttv.InputError(f"{len(encoding.terms)} terms")

    rows = np.arange(20_000)
    data = {"time": rows + 1.0, "event": rows % 2, "a": rows % 10, "b": rows % 11}
    roles = Roles("time", "event", None, (), None, None, None, "raise")
    tracemalloc.start()
    try:
        with pytest.raises(sttv.InputError, match="109 terms"):
            read_training(data, roles, "C(a) * C(b)", None, stop)
        assert tracemalloc.get_traced_memory()[1] < 8 * 20_000 * 109 / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("rules", [1, 2])
def test_some_terms_need_only_the_columns_that_they_read(rules):
    data = sttv.datasets.load_gbsg()[:200]
    schema = sttv.load(REFERENCE / "format_1" / "stratified.sttv")._record.schema
    if rules == 2:
        schema = replace(schema, encoding=Encoding.learn(schema.encoding.formula, data))
    assert schema.encoding.variables["C(grade)"] == [2, 3]
    assert schema.encoding.reads[6:] == (("nodes",), ("hormon", "age"))
    whole = read_profiles(data, schema)[0]
    assert_allclose(read_terms(data[["hormon", "age"]], schema, [7, 0]), whole[[7, 0]])
    assert_allclose(read_terms(data[["grade"]], schema, [3]), whole[[3]])


def test_an_encoding_of_format_1_keeps_its_reading():
    terms = ("I(x - x.mean())", "arm[T.a ]", "C(g ^ 1)[T.3]")
    sources = ("I(x - x.mean())", "arm", "C(g ^ 1)")
    levels = {"x": None, "arm": ["a", "a "], "g": None}
    old = Encoding(
        " + ".join(sources), terms, sources, levels, {"arm": ["a", "a "], "C(g ^ 1)": [0, 3]}, {}
    )
    rows = pd.DataFrame({"x": [1.0, 5.0], "arm": ["a ", "a"], "g": [1, 2]})
    assert_allclose(old.encode(rows), [[-2, 2], [1, 0], [0, 1]])
    with pytest.raises(sttv.InputError, match="unseen in training"):
        old.encode(rows.assign(g=7))


NAMES = [
    "age", "CD4+", "CD4-", "CD4_", "a b", "a.b", "a:b", "lambda", "lambda_", "µ", "μ", "log", "C",
    "np", "df", "Intercept", "f0", "7", "x)", "it's", 'say "x"', "$\\x", "a^2", "a ~ b", "log(age)",
]  # fmt: skip
LABELS = [
    "a", "b", " a", "b ", "A", "<=20", "20-50", "70+", "1", "1.0", "None", "nan", "é", "x]", "T.a",
    "it's", "a:b", "{0}", "__x", "", 1, 2.5, True,
]  # fmt: skip
NUMERIC = [
    "{n}", "{n}", "log({n})", "sqrt({n})", "scale({n})", "center({n} * {m})", "I({n}^2)",
    "I({n} - {n}.mean())", "I({n} / {m}.max())", "I({n} > median({n}))", "I({n} - {n}[{b}].mean())",
    "I({n} / len({n}))", "I({n} - {n}.iloc[0])", "ns({n}, df=2)", "bs({n}, df=3)", "cr({n}, df=3)",
    "poly({n}, 2)", "ns(scale({n}), knots=quantile(scale({n}), 0.4))", "C({n} // 1)",
    "C({n} > {m})", "cut({n}, [0, {n}.mean(), Inf])", "ifelse({b}, {n}, {m}.min())",
]  # fmt: skip
OTHER = [
    "{c}", "{c}", "C({c})", "factor({c})", "C({c}, contr.sum)", "I({c} == {v})", "I({c} > {v})",
    "I({c} %in% [{v}])", "I({c} == {c}.mode()[0])", "{b}", "I(~{b})", "C({b})", "I({b} & {n} > 2)",
    "{n}.rank()", "I({n}.diff().fillna(0))", "I({c}.cat.codes)", "I({c}.map({c}.value_counts()))",
    "I({n}.astype('category').cat.codes)", "log({c})", "I({n} | {b})", "strata({c})",
]  # fmt: skip


def generated(rng):
    """A table with awkward names and labels, and a formula for it that is now and then garbled."""

    def pick(options, count=1):
        return [options[at] for at in rng.choice(len(options), count, replace=False)]

    names, labels = pick(NAMES, 4), pick(LABELS, 3)
    groups = pd.Series([labels[at] for at in rng.integers(0, 3, ROWS)], dtype=object)
    if rng.random() < 0.4:
        groups = pd.Categorical(groups, list(dict.fromkeys(labels)), ordered=rng.random() < 0.7)
    values = [*rng.uniform(1, 4, (2, ROWS)), rng.random(ROWS) < 0.5, groups]
    data = pd.DataFrame(dict(zip(names, values, strict=True)))
    data = data.assign(time=rng.exponential(size=ROWS), event=1)
    spelt = [name if name.isidentifier() and rng.random() < 0.5 else f"`{name}`" for name in names]
    formula = ""
    for sign in ["", *pick([" + ", " + ", " + ", ":", " * "], rng.integers(0, 3))]:
        n, m = pick(spelt[:2], 2)
        template = pick(NUMERIC + OTHER)[0]
        formula += sign + template.format(n=n, m=m, b=spelt[2], c=spelt[3], v=repr(pick(labels)[0]))
    if rng.random() < 0.2:
        at = rng.integers(len(formula))
        formula = formula[:at] + pick([*"()[]{}`'\"~|.,:^%0 \\\n\0", ""])[0] + formula[at + 1 :]
    return data, formula


def test_a_generated_formula_is_refused_or_predicts_a_row_the_same_anywhere(tmp_path):
    rng, accepted = np.random.default_rng(11), 0
    for _ in range(60):
        data, formula = generated(rng)
        try:
            fit = fit_small(data, formula=formula, constant=True, spans=1, missing="drop")
        except sttv.InputError:
            continue
        accepted += 1
        used = data.loc[fit.residuals().index]
        whole = fit.predict_survival(used, 0.5)
        # The martingale residual shows what the row's covariates were in training.
        hazard = fit.predict_cumulative_hazard(used[:1], used["time"].iloc[0])
        assert_allclose(1 - hazard, fit.residuals().iloc[0], atol=1e-7, err_msg=formula)
        fit.save(tmp_path / "fit")
        loaded, pickled = sttv.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))
        for copy, size in ((fit, 1), (loaded, 1), (loaded, 5), (pickled, 1)):
            part = used.sample(size, random_state=rng)
            found = copy.predict_survival(part.to_dict("list") if size == 1 else part, 0.5)
            assert_allclose(found, whole.loc[part.index], 1e-9, err_msg=formula)
    assert accepted >= 20
