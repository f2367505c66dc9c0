import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.metrics import snr
from dfbank.nn import TFWienerAverage

ECG, BEATS = synthetic_ecg(30, 360, bpm=60)
NOISE = 0.04 * np.random.default_rng(0).standard_normal(len(ECG))


def bump(centre, width):
    return np.exp(-0.5 * ((np.arange(len(ECG)) - centre) / width) ** 2)


def ensemble(count):
    beat = ECG[BEATS[2] - 100 : BEATS[2] + 200]
    return beat, beat + 0.3 * np.random.default_rng(1).standard_normal((count, 300))


@pytest.mark.parametrize("inversion", ["centre", "sum", "least-squares"])
def test_the_ensemble_weight_is_the_papers(inversion):
    layer, (_, epochs) = TFWienerAverage(inversion=inversion), ensemble(16)
    epochs = torch.from_numpy(epochs)
    spectra = layer.stft(epochs).numpy()
    mean = spectra.mean(0)
    noise = 16 / 15 * ((np.abs(spectra) ** 2).mean(0) - np.abs(mean) ** 2)
    signal = np.maximum(np.abs(mean) ** 2 - noise / 16, 0)
    weighted = torch.from_numpy(mean * signal / (signal + noise / 16 + 1e-300))
    torch.testing.assert_close(layer(epochs), layer.stft.inverse(weighted, 300, inversion))


def test_beats_the_plain_average():
    beat, epochs = ensemble(32)
    filtered = TFWienerAverage()(torch.from_numpy(epochs)).numpy()
    assert snr(filtered, beat) > snr(epochs.mean(0), beat) + 3


def test_identical_beats_come_back_with_finite_gradients():
    layer, beat = TFWienerAverage(learnable=True), torch.from_numpy(ensemble(1)[0])
    result = layer(torch.stack([beat, 0 * beat])[:, None].expand(2, 8, -1))
    torch.testing.assert_close(result, torch.stack([beat, 0 * beat]))
    result.sum().backward()
    assert layer.stft.shape.grad.isfinite().all()


def test_one_beat_is_no_ensemble():
    with pytest.raises(dfbank.DfbankError, match="two or more"):
        TFWienerAverage()(torch.zeros(1, 300))


def test_an_ectopic_beat_passes_unchanged():
    at = BEATS[12]
    x = (
        ECG * (np.abs(np.arange(len(ECG)) - at) > 150)
        - bump(at, 14)
        + 0.4 * bump(at + 80, 25)
        + NOISE
    )
    y = dfbank.load("tf-wiener")(torch.from_numpy(x)).numpy()
    np.testing.assert_allclose(y[at - 50 : at + 120], x[at - 50 : at + 120], atol=1e-9)
    assert (y - ECG)[: BEATS[10]].std() < 0.6 * NOISE.std()


@pytest.mark.parametrize(("height", "width"), [(1.0, 4), (0.2, 9)], ids=["beat", "p wave"])
def test_a_wave_that_the_detector_missed_survives(height, width):
    extra = height * bump(BEATS[12] + 190, width)
    layer = dfbank.load("tf-wiener")
    with_it, without = (layer(torch.from_numpy(ECG + NOISE + e), BEATS).numpy() for e in (extra, 0))
    assert (with_it - without) @ extra / (extra @ extra) > 0.85


def test_a_pause_gets_no_beat_from_its_neighbours():
    pause = slice(BEATS[10] + 170, BEATS[13] - 100)
    x = ECG.copy()
    x[pause] = 0
    y = dfbank.load("tf-wiener")(torch.from_numpy(x + NOISE)).numpy()
    assert np.abs(y[pause]).max() < 5 * NOISE.std()
