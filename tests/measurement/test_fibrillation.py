"""The detector of atrial fibrillation, on intervals whose rhythm is known."""

import itertools

import numpy as np
import pytest

from dfbank.measurement import fibrillation
from dfbank.measurement.fibrillation import find_fibrillation, most_likely_states

RNG, COUNT = np.random.default_rng(0), np.arange(200)
STEADY = 0.8 + 0.01 * RNG.standard_normal(200)
IRREGULAR = 0.35 + RNG.gamma(4, 0.09, 200)
IS_EARLY = RNG.random(200) < 0.15
P_WAVES, NO_P_WAVES = np.array([[0.95], [0.85]]), np.array([[0.1], [0.2]])


def episodes(rr_s, evidence, unknown=slice(0)):
    time_s, rr_s = rr_s.cumsum(), rr_s.copy()
    rr_s[unknown] = np.nan
    return find_fibrillation(time_s, rr_s, evidence + 0 * time_s, time_s[-1])


@pytest.mark.parametrize("evidence", [P_WAVES, NO_P_WAVES], ids=["seen", "unseen"])
@pytest.mark.parametrize(
    "rr_s",
    [
        STEADY,
        STEADY * (1 + 0.15 * np.sin(COUNT * 0.9)),
        STEADY * np.resize([0.65, 1.2], 200),
        STEADY * np.resize([1, 0.65, 1.2], 200),
        STEADY * np.where(IS_EARLY, 0.65, np.where(np.roll(IS_EARLY, 1), 1.15, 1)),
    ],
    ids=["steady", "sinus arrhythmia", "bigeminy", "trigeminy", "early beats"],
)
def test_other_rhythms_do_not_pass_for_it_even_if_no_p_wave_is_seen(rr_s, evidence):
    assert not len(episodes(rr_s, evidence))


def test_an_episode_is_found_to_within_a_few_beats():
    rr_s = np.r_[STEADY, IRREGULAR, STEADY]
    evidence = np.hstack([P_WAVES, NO_P_WAVES, P_WAVES]).repeat(200, 1)
    np.testing.assert_allclose(episodes(rr_s, evidence), [rr_s.cumsum()[[199, 399]]], atol=4)


def test_an_episode_reaches_across_a_brief_gap_and_not_a_long_one():
    time_s = IRREGULAR.cumsum()
    assert episodes(IRREGULAR, NO_P_WAVES, slice(50, 60)).tolist() == [[0, time_s[-1]]]
    expected = [[0, time_s[49]], [time_s[119], time_s[-1]]]
    np.testing.assert_allclose(episodes(IRREGULAR, NO_P_WAVES, slice(50, 120)), expected)
    assert not len(episodes(IRREGULAR[:4], NO_P_WAVES))


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_the_best_of_all(monkeypatch, seed):
    monkeypatch.setattr(fibrillation, "CHANGE_COST", 2.5)
    odds = np.random.default_rng(seed).uniform(-4, 4, 10)
    paths = np.array(list(itertools.product([False, True], repeat=10)))
    best = paths[np.argmax(paths @ odds - 2.5 * np.diff(paths).sum(1))]
    np.testing.assert_array_equal(most_likely_states(odds), best)


def test_a_brief_episode_amid_artefact_is_not_believed():
    found, readable = (
        np.array([[40.0, 55], [200, 215], [400, 500]]),
        np.array([[0.0, 90], [195, 220]]),
    )
    assert fibrillation.credible(found, readable, 600).tolist() == [[40, 55], [400, 500]]
