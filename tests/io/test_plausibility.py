import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.io.recording import Channel, Recording

TIMES = np.arange(5000) / 250
ECG = synthetic_ecg(20, 250)[0]
HISS = np.random.default_rng(0).standard_normal(5000)
PULSE = 90 + sum(20 / k**2 * np.sin(2 * np.pi * 1.2 * k * TIMES) for k in (1, 2, 3))
NO_ECG = {
    "too short": ECG[:200],
    "flat": np.full(5000, 30.0),
    "empty": np.full(5000, np.nan),
    "looks like none (a ramp)": TIMES,
    "looks like none (a switch)": 5.0 * (TIMES % 1 > 0.9) + 2,
    "looks like none (breathing)": np.sin(2 * np.pi * 0.25 * TIMES) + 0.005 * HISS,
    "looks like none (a pulse)": PULSE,
}


def recording_of(*leads, name="", unit=None):
    return Recording("rec", tuple(Channel(name, unit, 250, each) for each in leads), 250)


@pytest.mark.parametrize("reason", NO_ECG)
def test_only_a_label_or_the_user_can_vouch_for_it(reason):
    samples = NO_ECG[reason]
    with pytest.raises(dfbank.DfbankError, match=reason.partition(" (")[0] + ".*--channels"):
        recording_of(samples).find_ecg()
    assert recording_of(samples).find_ecg(["0"]) == [0]
    assert recording_of(samples, name="ECG").find_ecg() == [0]
    assert recording_of(samples, unit="mV").find_ecg() == [0]


@pytest.mark.parametrize(
    "samples",
    [
        ECG,
        ECG[:250],
        np.round(40 * ECG + 512),
        1e-6 * ECG + 0.3,
        ECG + 5 * HISS,
        ECG + 5 * synthetic_noise(20, 250, 1),
        np.sin(2 * np.pi * (5 * TIMES + np.sin(TIMES))),  # fibrillation
        np.where(TIMES < 15, np.nan, ECG),
        np.where(TIMES < 15, 1023, ECG),
    ],
)
def test_any_ecg_passes_however_noisy(samples):
    assert recording_of(samples).find_ecg() == [0]


def test_a_lead_that_came_off_is_borne_and_another_signal_is_not():
    assert recording_of(ECG, NO_ECG["flat"]).find_ecg() == [0]
    assert len(recording_of(*[ECG] * 11, PULSE).find_ecg()) == 12
    with pytest.raises(dfbank.DfbankError, match="channel 1 of rec"):
        recording_of(ECG, PULSE).find_ecg()


def unnamed(*signals):
    return Recording("rec", tuple(Channel("", None, 250, x) for x in signals), 250)


@pytest.mark.parametrize("count", [np.arange(5000) // 50, np.arange(5000) // 7 % 16, TIMES**2 // 3])
def test_a_column_that_only_counts_up_is_no_lead(count):
    assert unnamed(count * 1.0, ECG).find_ecg() == [1]
    with pytest.raises(dfbank.DfbankError, match="only counts up"):
        unnamed(count * 1.0).find_ecg()


def test_blunt_leads_of_gravitys_size_are_leads():
    blunt = [size * np.sin(2 * np.pi * 2.7 * TIMES) ** 3 for size in (2200, -1600, -900)]
    assert 700 < np.median(np.linalg.norm(blunt, axis=0)) < 2000
    assert unnamed(*blunt, 6000 * ECG).find_ecg() == [0, 1, 2, 3]


def test_read_and_measure_say_what_they_took_for_an_accelerometer(cli, tmp_path):
    axes = np.array([[0], [300], [950]]) + 50 * np.sin(np.outer([9, 11, 13], TIMES))
    np.savetxt(path := tmp_path / "a.txt", np.c_[1000 * ECG, axes.T], "%.1f")
    recording = dfbank.read(path, 250)
    assert (len(recording.ecg), "could be ECG too" in recording.notes[0]) == (1, True)
    printed = cli("measure", path, "--fs", "250", "-o", tmp_path / "out")[1]
    assert "could be ECG too: to measure it, use --channels" in printed
