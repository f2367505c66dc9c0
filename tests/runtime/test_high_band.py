from functools import partial

import numpy as np
import pytest

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.evaluation.metrics import share_kept
from dfbank.nn import Denoiser
from dfbank.nn.networks.small_enhancer import SmallEnhancer
from dfbank.runtime import chunks


class Scaled(Denoiser):
    """Keeps one share of everything below 180 Hz."""

    reach_s = 1.0

    def __init__(self, share, uncertainty=True):
        super().__init__()
        self.share, self.has_uncertainty = share, uncertainty

    def forward(self, x):
        return self.share * x


def paced(fs, seconds=4):
    ecg, beats = synthetic_ecg(seconds, fs)
    spikes = np.zeros_like(ecg)
    spikes[beats - round(0.06 * fs)] = 3
    return ecg + 0.005 * np.random.default_rng(0).standard_normal(len(ecg)), spikes


@pytest.mark.parametrize("fs", [500, 1000, 4000])
@pytest.mark.parametrize(("share", "uncertainty"), [(1, True), (0.1, True), (1, False)])
def test_a_spike_is_whole_only_if_an_enhancer_keeps_its_lower_part(fs, share, uncertainty):
    x, spikes = paced(fs)
    denoise = partial(dfbank.denoise, fs=fs, method=Scaled(share, uncertainty))
    expected = 1 if share == 1 and uncertainty else share * 360 / fs
    kept = share_kept(spikes, denoise(x + spikes) - denoise(x))
    assert kept == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("fs", [500, 1000])
def test_noise_above_180_hz_goes_even_if_the_model_keeps_all_below(fs):
    noise = np.random.default_rng(0).standard_normal(6 * fs)
    noise[2 * fs : 3 * fs] *= 30
    full, narrow = (
        dfbank.denoise(noise, fs, Scaled(1, uncertainty)) for uncertainty in (True, False)
    )
    assert (full - narrow).var() < 0.03 * (noise - narrow).var()


def test_units_and_chunks_do_not_matter(monkeypatch):
    x = sum(paced(500, 70))
    whole = dfbank.denoise(x, 500, Scaled(0.4))
    monkeypatch.setattr(chunks, "LONGEST_S", 60)
    small = dfbank.denoise(1e-25 * x.astype("float32"), 500, Scaled(0.4))
    np.testing.assert_allclose(1e25 * small, whole, atol=1e-4)


@pytest.mark.parametrize("fs", [511.422, 1000])
def test_a_stream_gives_the_same_within_its_latency(fs):
    model, x = SmallEnhancer(32, uncertainty=True), sum(paced(fs, 6)) + 3
    x[1200:1500] = np.nan
    stream = dfbank.Stream(fs, model)
    parts = [stream.push(part) for part in np.array_split(x, 11)]
    assert stream.latency_s < 2
    assert sum(map(len, parts)) == len(x) - round(stream.latency_s * fs)
    whole = dfbank.denoise(x, fs, model)
    np.testing.assert_allclose(np.concatenate([*parts, stream.flush()]), whole, atol=1e-4)
    assert np.nanmax(whole) > 2.3  # only 360 / fs of a spike lies below 180 Hz
