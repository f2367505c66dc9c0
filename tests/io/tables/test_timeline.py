import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfbank.io.tables import timeline
from dfbank.io.tables.timeline import BackwardsError, fit_timeline, simplest_rate


def fitted(times):
    line = fit_timeline(times)
    gaps = {
        int(row): int(size) for row, size in zip(line.firsts, line.missing, strict=True) if size
    }
    return simplest_rate(1 / line.step, line.uncertainty), gaps


@given(fs=st.integers(50, 999), count=st.integers(3000, 9000), phase=st.floats(0, 1))
def test_whole_milliseconds_give_the_true_rate(fs, count, phase):
    assert fitted(np.round(phase + np.arange(count) / fs, 3)) == (fs, {})


@given(
    fs=st.sampled_from([100, 130, 250, 256, 360, 500, 512, 1000]),
    gaps=st.dictionaries(st.integers(1, 99), st.sampled_from([1, 2, 9, 180, 5000]), max_size=3),
)
def test_jumps_become_gaps_of_the_right_size(fs, gaps):
    gaps = {37 * row: size for row, size in gaps.items()}
    steps = np.ones(4000)
    steps[list(gaps)] += list(gaps.values())
    assert fitted(np.round(np.cumsum(steps) / fs, 3)) == (fs, gaps)


def test_many_lost_samples():
    kept = np.flatnonzero(np.random.default_rng(0).random(20_000) > 0.05)
    fs, gaps = fitted(np.round(kept / 250, 3))
    assert (fs, sum(gaps.values())) == (250, kept[-1] - kept[0] + 1 - len(kept))


def test_a_fractional_rate_keeps_its_fraction():
    assert fitted(np.round(np.arange(15_000) / 511.422, 3))[0] == pytest.approx(511.422, abs=0.002)


@pytest.mark.parametrize(("fs", "digits"), [(2000, 3), (130, 2), (250, 1), (512, 0)])
def test_a_clock_coarser_than_the_samples(fs, digits):
    times = np.floor((0.3 + np.arange(20 * fs) / fs) * 10**digits) / 10**digits
    assert fitted(times) == (fs, {})
    rate, gaps = fitted(np.delete(times, slice(7 * fs + 11, 10 * fs + 11)))
    assert (rate, list(gaps)) == (fs, [7 * fs + 11])
    assert gaps[7 * fs + 11] == pytest.approx(3 * fs, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_packets_stamped_on_arrival(seed):
    delays = np.random.default_rng(seed).uniform(0, 0.03, 100)
    times = np.repeat(np.arange(100) * 73 / 130 + delays, 73) + np.tile(np.arange(73) * 1e-5, 100)
    assert fitted(times) == (130, {})
    fs, gaps = fitted(np.delete(times, slice(40 * 73, 41 * 73)))
    assert (fs, list(gaps)) == (130, [40 * 73])
    assert gaps[40 * 73] == pytest.approx(73, abs=2)


@pytest.mark.parametrize("jitter", [0.05, 0.3, 1.0])
def test_jitter_is_no_gap(jitter):
    noise = np.random.default_rng(0).normal(0, jitter, 50_000)
    assert fitted((np.arange(50_000) + noise) / 250) == (250, {})


def test_a_stall_that_is_caught_up_is_no_gap():
    times = np.arange(5000) / 250
    times[2000:2040] = times[2040]
    assert fitted(times) == (250, {})


def test_gaps_are_found_across_blocks(monkeypatch):
    monkeypatch.setattr(timeline, "BLOCK", 1000)
    times = np.delete(np.arange(5000) / 250, [*range(1000, 1005), 3004])
    assert fitted(times) == (250, {1000: 5, 2999: 1})


def test_time_that_falls_back_is_reported_by_row():
    with pytest.raises(BackwardsError, match="700"):
        fit_timeline(np.r_[np.arange(700), np.arange(900)] / 250)
    assert fit_timeline(np.ones(100)) is None
