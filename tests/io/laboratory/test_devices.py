"""BIOPAC, Kardia, OpenSignals and WAV."""

import zlib

import numpy as np
import pytest
import scipy.io.wavfile

import dfbank
from tests.io.builders.hospital import COUNTS, MICROVOLTS
from tests.io.builders.laboratory import biopac, kardia, opensignals, wav


def samples(recording):
    return np.array([lead.samples for lead in recording.ecg])


@pytest.mark.parametrize(("order", "floats"), [("<", False), (">", True)])
def test_biopac_channels_keep_their_rates_scales_and_markers(tmp_path, order, floats):
    extra = [
        ("EDA", "microsiemen", np.arange(250), 0.5, 3.0, 8),
        ("CH4 Input", "mV", np.arange(1000), 1.0, 0.0, 2),
    ]
    recording = dfbank.read(biopac(tmp_path / "a.acq", order, extra, floats))
    np.testing.assert_allclose(samples(recording), MICROVOLTS / 1000)
    assert ([each.fs for each in recording.channels], recording.frames) == (
        [500, 500, 62.5, 250],
        250,
    )
    np.testing.assert_array_equal(recording.channels[2].samples, np.arange(250) / 2 + 3)
    assert recording.annotations == ((0.5, None, "Rest"),)


@pytest.mark.parametrize(("checksum", "notes"), [(sum, 0), (zlib.crc32, 0), (len, 1)])
def test_kardia_with_six_leads_and_beats(tmp_path, checksum, notes):
    blocks = [b"ecg%c" % mark for mark in b" 23456"]
    recording = dfbank.read(kardia(tmp_path / "a.atc", COUNTS[[0, 1] * 3], blocks, checksum))
    assert [lead.name for lead in recording.ecg] == ["I", "II", "III", "aVR", "aVL", "aVF"]
    assert recording.annotations == ((0.5, None, "N"), (1.5, None, "V"))
    assert len(recording.notes) == notes


def test_opensignals_gives_the_device_with_the_ecg_first_and_shows_lost_packets(tmp_path):
    kept = np.r_[:700, 705:2000]
    path = opensignals(tmp_path / "a.h5", [("EDA", "EMG"), ("RESP", "ECGBIT")], kept)
    first, second = dfbank.read_all(path)
    assert ([lead.name for lead in first.ecg], second.ecg) == (["ECGBIT CH10"], ())
    expected = np.where(np.isin(np.arange(2000), kept), COUNTS[1] + 2048, np.nan)
    np.testing.assert_array_equal(first.ecg[0].samples, expected)


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize(
    ("subtype", "options", "scale", "zero"),
    [
        ("PCM_U8", {}, 1, 128),
        ("PCM_16", {"endian": "BIG"}, 1, 0),
        ("PCM_24", {"format": "WAVEX"}, 256, 0),  # SciPy shifts these into 32 bits
        ("PCM_32", {"format": "RF64"}, 1, 0),
        ("FLOAT", {}, 1, 0),
    ],
)
def test_wav_agrees_with_a_second_reader(tmp_path, subtype, options, scale, zero):
    fs, expected = scipy.io.wavfile.read(path := wav(tmp_path / "a.wav", subtype, **options))
    recording = dfbank.read(path)
    assert [(lead.fs, lead.unit) for lead in recording.ecg] == [(fs, None)] * 2
    np.testing.assert_array_equal(samples(recording).T * scale + zero, expected)


def test_a_wav_is_told_by_its_name_to_hold_something_else(tmp_path):
    assert not dfbank.read(wav(tmp_path / "respiration_thoracic.wav")).ecg
    assert not dfbank.read(wav(tmp_path / "acceleration_X.wav")).ecg
    assert len(dfbank.read(wav(tmp_path / "vaccine_study.wav")).ecg) == 2
