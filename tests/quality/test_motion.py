import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.quality.heart_rate import beats_per_minute, heart_rate_score
from dfbank.quality.motion import MotionStates
from dfbank.quality.spans import spans

LENGTH = 3600
STEADY = np.arange(100, LENGTH, 300)


def marks(beats):
    return torch.from_numpy(np.isin(np.arange(LENGTH), beats))


def shaking(seconds, fs, start, stop, size=2.0):
    time = np.arange(round(seconds * fs)) / fs
    turn = size * ((time >= start) & (time < stop)) * np.exp(2j * np.pi * 5 * time)
    return np.stack([turn.real, turn.imag, np.ones(len(time))])


def discarded(beats, acceleration, **settings):
    flags = MotionStates(**settings)(torch.zeros(LENGTH), marks(beats), torch.tensor(acceleration))
    return spans(flags).tolist()


def test_the_acceleration_flag_is_equation_1():
    rng = np.random.default_rng(0)
    is_hard = rng.random(LENGTH) < np.repeat(rng.uniform(0, 0.35, 20), 180)
    acceleration = np.zeros((3, LENGTH))
    acceleration[1, is_hard] = 2 * (-1.0) ** np.arange(is_hard.sum())
    acceleration[2] = 1.5  # a steady pull is no motion
    expected = np.zeros(LENGTH, bool)
    for start in range(-90, LENGTH, 90):
        window = slice(max(start, 0), start + 180)
        expected[window] |= is_hard[window].sum() / 360 >= 100 / 1024
    assert 0.2 < expected.mean() < 0.8
    flags = MotionStates().moving(torch.from_numpy(acceleration), 360, torch.Size([LENGTH]))
    np.testing.assert_array_equal(flags, expected)


def test_the_rr_flag_is_equation_2():
    beats = STEADY + np.random.default_rng(0).integers(-15, 15, len(STEADY))
    intervals = np.diff(beats)
    expected = np.abs(intervals - intervals.mean()) / 360 >= 40 / 1024
    assert 0 < expected.sum() < len(expected)
    flags = MotionStates().uneven(marks(beats))[beats[0] : beats[-1]]
    np.testing.assert_array_equal(flags, np.repeat(expected, intervals))


def test_it_takes_both_flags_and_brief_remnants_go_too():
    uneven, hard = STEADY + 60 * np.isin(np.arange(12), [3, 6]), shaking(10, 360, 0, 10)
    assert discarded(STEADY, hard) == []
    assert discarded(uneven, shaking(10, 360, 0, 0)) == []
    assert discarded(uneven, hard, shortest_s=0.5) == [[700, 1300], [1600, 2200]]
    assert discarded(uneven, hard) == [[700, 2200]]


def test_the_rate_is_equation_15_and_never_spans_a_discard():
    beats, flags = torch.tensor([0, 50, 150, 200, 300, 420, 500, 600]), torch.zeros(700, dtype=bool)
    flags[290:310] = True
    expected = [-1, 120, 80, 80, -1, -1, 75, 6000 * 2 / 180]
    assert beats_per_minute(beats, 100, spans(flags), 2).tolist() == pytest.approx(expected)


def test_the_score_is_equation_17():
    scores = [heart_rate_score([bpm], [100.0]) for bpm in (104.9, 91, 114, 81, 121, 70)]
    assert scores == [1, 0.75, 0.5, 0.25, 0, 0]


@pytest.mark.parametrize(("fs", "acceleration_fs"), [(1024, 1024), (125, 25), (511.422, None)])
def test_the_chain_discards_the_burst_and_keeps_the_rate(fs, acceleration_fs):
    ecg, _ = synthetic_ecg(60, fs, bpm=90)
    time = np.arange(len(ecg)) / fs
    x = ecg + 3 * synthetic_noise(60, fs) * ((time > 20) & (time < 30))
    motion = acceleration_fs and shaking(60, acceleration_fs, 20, 30)
    found = dfbank.heart_rate(x, fs, motion, acceleration_fs)
    assert 18 < found.discarded.min() / fs < found.discarded.max() / fs < 32
    assert 0.12 < found.discarded_share < 0.22
    for start, stop in found.discarded:
        assert (found.bpm[(found.beats >= start) & (found.beats < stop)] == -1).all()
    assert heart_rate_score(found.bpm, 90) > 0.85


def test_an_irregular_rhythm_at_rest_is_never_discarded():
    ecg, beats = synthetic_ecg(60, 360, bpm=50)
    cuts = np.random.default_rng(0).integers(170, 330, len(beats))
    x = np.concatenate([ecg[t - 90 : t + cut] for t, cut in zip(beats, cuts, strict=True)])
    assert dfbank.heart_rate(x, 360).discarded_share == 0


def test_a_gap_counts_as_discarded():
    ecg, _ = synthetic_ecg(30, 250)
    ecg[2000:3000] = np.nan
    for found in dfbank.heart_rate(np.stack([ecg, -ecg]), 250, np.zeros((3, len(ecg)))):
        assert found.discarded.tolist() == [[2000, 3000]]
        assert found.bpm[found.bpm > 0].min() > 60


@pytest.mark.parametrize(
    ("acceleration", "fs", "message"),
    [
        (np.zeros((3, 400)), 50, r"\(8.0 s at 50 Hz\) does not cover the ECG \(10.0 s\)"),
        (np.zeros((3, 500)), None, "does not cover"),
        (np.zeros((3, 2500)), 50, "outlasts"),
        (np.zeros((500, 3)), 50, "transpose"),
        (np.zeros((2, 500)), 50, r"\(3, time\)"),
        (np.zeros((2, 3, 500)), 50, "to match"),
        (np.full((3, 500), np.nan), 50, "no finite"),
        (np.zeros((3, 500)), 0, "rate"),
        (None, 50, "without acceleration"),
    ],
)
def test_refuses_acceleration_that_does_not_fit(acceleration, fs, message):
    ecg, motion = synthetic_ecg(10, 250)[0], {"acceleration": acceleration, "acceleration_fs": fs}
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.heart_rate(ecg, 250, **motion)
    with pytest.raises(dfbank.DfbankError, match=message):
        dfbank.denoise(ecg, 250, "motion-wiener", **motion)
