import numpy as np
import pandas as pd
import pytest
import scipy.stats

from dfbank.evaluation.statistics import Estimate, holm


def estimate(values, records, percentile=np.nan, seed=0):
    return Estimate.of(pd.DataFrame({"value": values, "record": records, "seed": seed}), percentile)


def test_intervals_are_scipys_over_people_however_many_windows_each_has():
    people = np.random.default_rng(0).normal(5, 2, 100)
    expected = scipy.stats.bootstrap((people,), np.mean, method="percentile", rng=0)
    found = estimate(np.repeat(people, 30), np.repeat(range(100), 30))
    assert found.interval == pytest.approx(expected.confidence_interval, abs=0.04)


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    rng, records = np.random.default_rng(0), np.repeat(range(30), 4)
    trials = [
        estimate(rng.normal(size=30)[records] + rng.normal(size=120), records) for _ in range(150)
    ]
    assert 0.89 < np.mean([each.interval[0] < 0 < each.interval[1] for each in trials]) < 0.99


@pytest.mark.parametrize("percentile", [0, 10, 50, 95])
def test_a_percentile_is_numpys(percentile):
    values = np.random.default_rng(0).normal(size=53)
    found = estimate(values, np.arange(53) % 7, percentile)
    assert found.value == pytest.approx(np.percentile(values, percentile))


def test_pairing_takes_out_what_people_differ_by():
    rng = np.random.default_rng(0)
    people, change = rng.normal(0, 10, 20), rng.normal(0.3, 0.1, 20)
    difference = estimate(people + change, range(20)) - estimate(people, range(20))
    assert 0.2 < difference.interval[0] < change.mean() < difference.interval[1] < 0.4
    assert difference.p_value == pytest.approx(2 / 2**20)


def test_seeds_are_averaged_and_do_not_count_as_people():
    people = np.random.default_rng(0).normal(size=10)
    values = np.concatenate([people - 1, people, people + 1])
    found = estimate(values, np.tile(range(10), 3), seed=np.repeat(range(3), 10))
    assert found.by_seed.std() == pytest.approx(1)
    assert found.interval == pytest.approx(estimate(people, range(10)).interval)


def test_holm_passes_over_what_was_not_tested():
    np.testing.assert_allclose(holm(np.array([0.6, np.nan, 0.02, 0.7])), [1, np.nan, 0.06, 1])


@pytest.mark.parametrize("count", [2, 3, 10])
def test_for_a_few_people_the_interval_is_students(count):
    people = np.random.default_rng(0).normal(5, 2, count)
    expected = scipy.stats.ttest_1samp(people, 0).confidence_interval()
    assert np.ptp(estimate(people, range(count)).interval) == pytest.approx(np.ptp(expected), 0.04)


def test_a_p_value_is_that_of_the_figure_beside_it():
    records, values = np.repeat(range(12), 20), np.tile(np.repeat([0.5, 0.9], [5, 15]), 12)
    lifted = values + (values > 0.5) * 0.005 * (records + 1)
    assert (estimate(lifted, records, 10) - estimate(values, records, 10)).p_value == 1
    assert (estimate(lifted, records, 90) - estimate(values, records, 90)).p_value < 0.01
    # All but one gain a little, and the mean does not.
    change = estimate(np.r_[[0.1] * 19, -1.8], range(20)) - estimate(np.zeros(20), range(20))
    assert change.p_value > 0.9
