"""Telling quiet recordings from noisy ones, and taking the noise out of the latter."""

import numpy as np
import pytest
import scipy.signal

from dfbank.data import synthetic_ecg
from dfbank.data.corpus.cycles import LEAD_IN, cut_cycles, join_cycles
from dfbank.data.corpus.extraction import extract_noise
from dfbank.data.corpus.labels import label_beats
from dfbank.data.databases.physionet import Annotated

BAND = scipy.signal.butter(2, (2, 30), "bandpass", fs=360, output="sos")
NOISE = scipy.signal.sosfilt(BAND, np.random.default_rng(0).standard_normal(7000))
NOISE /= NOISE.std()


def heart(intervals):
    """One shape at every beat, so that whatever varies is noise."""
    beats, time = np.cumsum(intervals), np.arange(7000)
    lags = time - beats[:, None]
    return (np.exp(-((lags / 5) ** 2)) + 0.25 * np.exp(-(((lags - 80) / 22) ** 2))).sum(0), beats


def piece(leads, beats):
    return cut_cycles(Annotated(np.array(leads), beats, np.full(len(beats), "N")))[0]


@pytest.mark.parametrize("level", [-30, -20, -10])
def test_the_noise_level_is_that_which_was_added(level):
    ecg, beats = heart([290] * 23)
    noisy = ecg + NOISE * ecg.std() * 10 ** (level / 20)
    assert piece([noisy], beats).noise_db[0] == pytest.approx(level, abs=1.5)


def test_atrial_waves_count_as_noise_only_in_a_regular_rhythm():
    # Their rate wanders from 5 to 8 Hz: waves that repeat would be P waves at their own rate.
    hertz = np.repeat(np.random.default_rng(0).uniform(5, 8, 100), 70)
    waves = 0.05 * np.sin(2 * np.pi * hertz.cumsum() / 360)
    uneven = np.random.default_rng(1).integers(230, 400, 21)
    steady, irregular = (piece([x + waves], at) for x, at in map(heart, ([290] * 23, uneven)))
    assert (steady.is_irregular, irregular.is_irregular) == (False, True)
    assert steady.noise_db[0] > -15
    ecg, beats = heart(uneven)
    assert irregular.noise_db[0] == pytest.approx(piece([ecg], beats).noise_db[0], abs=0.5)


def test_the_extracted_noise_is_the_noise_that_was_added():
    ecg, beats = heart([290, 300, 285] * 7)
    (found,) = extract_noise([piece([ecg + NOISE * ecg.std()], beats)])
    added = NOISE[beats[0] - LEAD_IN :][: len(found)]
    assert np.corrcoef(found, added)[0, 1] > 0.9


def test_nothing_is_extracted_where_the_residue_could_be_heart():
    ecg, beats = heart([290] * 23)
    noisy = ecg + NOISE * ecg.std()
    assert len(extract_noise([piece([noisy, ecg], beats)])) == 1
    assert not extract_noise(
        [piece([noisy, noisy[::-1]], beats)]
    )  # no quiet lead vouches for the beats
    assert not extract_noise([piece([noisy], np.delete(beats, 9))])  # a missed beat
    assert not extract_noise([piece([ecg], beats)])


def test_pieces_join_with_their_beats_in_place():
    ecg, beats = synthetic_ecg(70, 360)
    joined = join_cycles(cut_cycles(Annotated(ecg[None], beats, np.full(len(beats), "N"))))
    assert len(joined.beats) >= len(beats) - 4
    assert joined.leads[0, joined.beats].min() > 0.7 * ecg.max()


def test_leads_outvote_one_that_is_noise():
    ecg, beats = heart([290] * 23)
    found = label_beats(np.array([ecg, -ecg, 0.3 * ecg, NOISE])).beats
    np.testing.assert_allclose(found, beats, atol=2)
