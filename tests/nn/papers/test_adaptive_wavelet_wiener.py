import numpy as np
import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.functional import add_noise
from dfbank.metrics import snr

ECG, _ = synthetic_ecg(40, 360)
WHITE = np.random.default_rng(0).standard_normal(len(ECG))
ONSET = 7200
BURST = torch.from_numpy(ECG + WHITE * np.where(np.arange(len(ECG)) < ONSET, 0.01, 0.4))
ROWS = [{"levels": 5, "k": 3.6}, {"levels": 2, "rule": "soft"}]


@pytest.mark.parametrize("level", [-5, 5, 15])
def test_estimates_the_snr_whatever_the_baseline(level):
    wander = 5 + np.sin(2 * np.pi * 0.1 * np.arange(len(ECG)) / 360)
    x = torch.from_numpy(add_noise(ECG, WHITE, level) + wander)
    estimate = dfbank.load("adaptive-wavelet-wiener").estimate_snr(x)
    assert float(estimate.median()) == pytest.approx(level, abs=2)


def test_each_segment_gets_its_rows_filter_and_the_join_lies_between():
    layer = dfbank.load("adaptive-wavelet-wiener", edges_db=[10], rows=ROWS)
    assert layer.segments(BURST).tolist() == [1] * ONSET + [0] * (len(ECG) - ONSET)
    noisy, quiet = (dfbank.load("wavelet-wiener", **row)(BURST).numpy() for row in ROWS)
    share = np.clip((np.arange(len(ECG)) - ONSET + 46) / 91, 0, 1)
    np.testing.assert_allclose(layer(BURST), share * noisy + (1 - share) * quiet, atol=1e-9)


def test_a_blip_does_not_start_a_segment():
    x = torch.cat([BURST[:3600], BURST[ONSET : ONSET + 300], BURST[3900:ONSET]])
    layer = dfbank.load("adaptive-wavelet-wiener", edges_db=[10], rows=ROWS)
    assert (layer.segments(x) == 1).all()


def test_the_shipped_table_beats_the_fixed_settings():
    adaptive, fixed = (
        snr(dfbank.load(name)(BURST).numpy(), ECG)
        for name in ("adaptive-wavelet-wiener", "wavelet-wiener")
    )
    assert adaptive > fixed + 0.5


def test_refuses_a_table_that_does_not_add_up():
    with pytest.raises(dfbank.DfbankError, match="one more"):
        dfbank.load("adaptive-wavelet-wiener", edges_db=[0, 10], rows=ROWS)
