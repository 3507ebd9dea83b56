"""Every route to the risk-set sums, against sums written out slot by slot."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sttv_prob.data.study import Study
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.rows.running_sums import tail_products

DESIGNS = ["plain", "ties", "entry", "strata", "pairs", "everything"]


def study_of(design, rows=1500, terms=7):
    rng = np.random.default_rng(DESIGNS.index(design))
    covariates = rng.normal(size=(terms, rows))
    covariates[1], covariates[2] = np.exp(covariates[1]) / 2, (covariates[2] > 1.8) * 5.0
    time, entry = rng.exponential(size=rows), np.full(rows, -np.inf)
    weight, stratum = np.ones(rows), np.zeros(rows, dtype=int)
    if design in ("ties", "everything"):
        time = np.ceil(time * 200) / 200
    if design in ("entry", "everything"):
        entry = time * rng.random(rows) * (rng.random(rows) < 0.6)
    if design in ("strata", "everything"):
        stratum, weight = rng.integers(2, size=rows), rng.integers(1, 4, rows).astype(float)
    if design == "pairs":
        stratum = np.arange(rows) // 2
    own, event = np.arange(rows), rng.random(rows) < 0.7
    covariates -= covariates.mean(axis=1, keepdims=True)
    exits = np.ones(rows, dtype=bool)
    return Study(covariates, entry, time, event, weight, stratum, own, own, exits, 0.0, True)


def written_out(likelihood, beta):
    """Efron's value, score, information, and each row's risk over each slot's total."""
    study, sets = likelihood.study, likelihood.sets
    value, scores, matrices, shares = 0.0, [], [], []
    for effect, time, stratum in zip(
        beta.T, likelihood.times, sets.stratum[likelihood.by_time], strict=True
    ):
        at_risk = (study.stratum == stratum) & (study.entry < time) & (study.time >= time)
        failing = at_risk & study.event & (study.time == time)
        z, relative = study.covariates, np.exp(effect @ study.covariates) * at_risk
        score, matrix = z @ (study.weight * failing), 0.0
        value, each = value + effect @ score, study.weight[failing].mean()
        for k in range(failing.sum()):
            risk = study.weight * relative * (1 - failing * k / failing.sum())
            mean = z @ risk / risk.sum()
            value, score = value - each * np.log(risk.sum()), score - each * mean
            matrix += each * ((z * risk) @ z.T / risk.sum() - np.outer(mean, mean))
        scores.append(score)
        matrices.append(matrix[np.triu_indices(len(z))])
        shares.append(relative / (relative @ study.weight))
    return value, np.transpose(scores), np.transpose(matrices), np.array(shares)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("curved", [True, False])
def test_both_engines_give_the_sums_written_out(design, curved):
    study = study_of(design)
    exact, fast = (Engine(study, "efron", engine) for engine in ("exact", "fast"))
    sets, times = exact.sets, exact.times * curved
    beta = np.sin(np.outer(np.arange(7), times) / 4 + 1).clip(-0.3, 0.9) / 2
    value, score, information, shares = written_out(exact, beta)
    edges = np.unique(np.append(np.linspace(0, 1, 40) ** 2 * sets.slots, 1).astype(int))
    values = np.random.default_rng(0).normal(size=(sets.slots, 3))
    for likelihood, tolerance in ((exact, 1e-9), (fast, 1e-3 if curved else 1e-9)):
        found = likelihood.expand(beta)
        assert found.value == pytest.approx(value, abs=found.noise + 1e-9)
        assert likelihood.values(beta).sum() == pytest.approx(value, abs=found.noise + 1e-9)
        assert_allclose(found.score, score, atol=tolerance)
        assert_allclose(found.information.packed, information, 10 * tolerance, 10 * tolerance)
        pooled = likelihood.information_in(beta, edges).packed
        assert_allclose(
            pooled, np.add.reduceat(information, edges[:-1], 1), tolerance, 10 * tolerance
        )
        ordered = beta[:, likelihood.by_stratum]
        log_total = likelihood.hazards(ordered)[0]
        exposure = likelihood.exposure(ordered, log_total, values[likelihood.by_stratum])
        assert_allclose(exposure, (shares.T @ values)[sets.rows], atol=tolerance)
    assert (found.engine.blocks > 0) == (curved and design != "pairs")


@pytest.mark.parametrize(("length", "count"), [(1, 1), (5, 60), (16, 16), (200, 30), (99, 400)])
def test_tail_products(length, count):
    rng = np.random.default_rng(length)
    queries, keys, values, carried = (
        rng.normal(size=shape) for shape in ((3, count), (3, length), (4, length), (3, 4))
    )
    starts = np.sort(rng.integers(length, size=count))
    stairs = (queries.T @ keys) * (np.arange(length) >= starts[:, None])
    sums, total = tail_products(queries, keys, values, starts, carried)
    assert_allclose(sums, values @ stairs.T + carried.T @ queries, atol=1e-11)
    assert_allclose(total, carried + keys @ values.T, atol=1e-11)
