"""The move that changes alpha and spares beta."""

import numpy as np
import pytest
from support import seed

from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.curves.tuning import tuning_from
from sttv_prob.models.sampler.widening import propose_widening, widened

GAMMA, NORMALS = np.array([[5.0, 2.9, 1.0, -0.4, -3.5]]), np.array([[0.2, 0.4, 0.3]])


@pytest.mark.parametrize("step", [-0.5, 0.3])
def test_the_move_spares_the_thresholded_coefficients_and_can_be_undone(step):
    there = widened(GAMMA, NORMALS, 0, step)
    back = widened(there.gamma, there.normals, 0, -step)
    before, after = (tuning_from(normals).alpha for normals in (NORMALS, there.normals))
    np.testing.assert_allclose(soft_threshold(there.gamma, after), soft_threshold(GAMMA, before))
    np.testing.assert_allclose(back.gamma, GAMMA)
    assert back.log_odds == pytest.approx(-there.log_odds)
    slopes = (widened(GAMMA + 1e-6, NORMALS, 0, step).gamma - there.gamma) / 1e-6
    assert there.log_odds == pytest.approx(-np.log(slopes).sum(), abs=1e-6)


def test_a_term_without_a_threshold_is_neither_left_nor_reached():
    assert widened(GAMMA, NORMALS, 0, -2.0) is None
    assert widened(GAMMA, NORMALS - [0, 2, 0], 0, 2.0) is None


@pytest.mark.random
def test_the_move_keeps_a_prior_as_it_is():
    def log_prior(gamma, normals):
        log_size = normals[0, 1]
        return -np.sum((gamma / np.exp(log_size)) ** 2 / 2 + log_size) - log_size**2 / 2

    rng, changes = np.random.default_rng(seed()), []
    for normals in rng.standard_normal((6000, 1, 3)):
        gamma = np.exp(normals[0, 1]) * rng.standard_normal((1, 5))
        if new := propose_widening(gamma, normals, 0, 1.0, rng):
            odds = log_prior(new.gamma, new.normals) - log_prior(gamma, normals) - new.log_odds
            changes.append(np.exp(min(odds, 0)) * (new.normals - normals)[0, 1])
    assert len(changes) > 500
    assert abs(np.mean(changes)) < 4 * np.std(changes) / np.sqrt(len(changes))
