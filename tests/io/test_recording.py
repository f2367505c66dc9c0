import numpy as np
import pytest

import dfbank
from dfbank.io.recording import Channel, Recording

WAVE = np.sin(np.arange(800) / 9)


def recording_of(*labels):
    pairs = [label.partition(":")[::2] for label in labels]
    return Recording(
        "rec", tuple(Channel(name, unit or None, 360, WAVE) for name, unit in pairs), 360
    )


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["MLII:mV", "V5:mV"], [0, 1]),
        (["aVR:adu", "Chest ECG:NU", "RESP:mV", "PLETH:mV", "ABP:mmHg", "Temp:degC"], [0, 1]),
        (["C3-A2:uV", "Kinn:uV", "EKG:uV", "LOC:uV", "EEG EKG2-REF:uV"], [2, 4]),
        (["Fpz-Cz:uV", "X1:uV"], []),
        (["ECG:mV", "ECG_HR:", "ECG quality:", "ECG_RESP_24BIT:mV", "Lead off:"], [0]),
        (["i:mV", "avl:mV", "vx:mV", "V2-V3:mV", "mod.V1:mV", "signal 1:mV"], [0, 1, 2, 3, 4, 5]),
        (["Dérivation I:uV", "Отведение II:", "心電図:"], [0, 1, 2]),
        (["noise1:mV", "noise2:mV", "x:g"], [0, 1]),
        (["ch1:", "ch2:"], [0, 1]),
        (["left:", "right:"], []),
        (["value:", "AccX:"], [0]),
    ],
)
def test_which_channels_are_ecg(labels, expected):
    recording = recording_of(*labels)
    assert [recording.channels.index(channel) for channel in recording.ecg] == expected


def test_channels_are_chosen_by_name_number_or_word():
    recording = recording_of("ECG A2:counts", "Dérivation I:uV", "7:mV")
    for word, index in [("a2", 0), ("derivation i [µV]", 1), ("7", 2), ("0", 0)]:
        assert recording.find_ecg([word]) == [index]
    with pytest.raises(dfbank.DfbankError, match="choose from ECG A2"):
        recording.find_ecg(["3"])


@pytest.mark.parametrize(("unit", "per_g"), [("g", 1), ("mg", 1000), ("m/(s²)", 9.80665)])
def test_acceleration_comes_in_g(unit, per_g):
    axes, fs = recording_of("II:mV", f"x:{unit}", f"y:{unit}", f"z:{unit}").acceleration()
    np.testing.assert_allclose(axes, [WAVE / per_g] * 3)
    assert fs == 360


@pytest.mark.parametrize(("size", "expected"), [(1, 1), (9.80665, 1), (1000, 1), (16_384, None)])
def test_without_a_unit_gravity_shows_the_scale(size, expected):
    axes = [Channel(f"acc_{name}", None, 50, np.full(99, size * (name == "z"))) for name in "xyz"]
    found, _ = Recording("rec", tuple(axes), 50).acceleration()
    assert (found if found is None else found[2, 0]) == expected


@pytest.mark.parametrize(("name", "fs"), [("EKG_Off", 256), ("ECG2 offset", 256), ("EKG Z", 1)])
def test_what_a_recorder_logs_about_the_ecg_is_no_ecg(name, fs):
    channels = Channel("EKG (notch off)", "mV", 256, WAVE), Channel(name, None, fs, WAVE)
    assert Recording("rec", channels, 1).find_ecg() == [0]


def test_channels_that_share_a_name_are_told_apart():
    recording = recording_of("ECG", "V5", "ECG", "")
    labels = [recording.label(index) for index in range(4)]
    assert labels == ["ECG (channel 0)", "V5", "ECG (channel 2)", "channel 3"]
