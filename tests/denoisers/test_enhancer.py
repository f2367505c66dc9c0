import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from sleepecg import get_toy_ecg

import dfbank
from dfbank.datasets.synthetic import synthetic_ecg, synthetic_noise
from dfbank.denoisers.network import ConvBlock
from dfbank.denoisers.windows import in_windows
from dfbank.evaluation.baselines import highpass
from dfbank.evaluation.metrics import add_noise, snr_db

ECG, BEATS = synthetic_ecg(40, 360, seed=5)
NOISE = add_noise(ECG, synthetic_noise(40, 360, seed=5), 0) - ECG


def test_is_the_default_and_removes_most_of_the_noise():
    clean = dfbank.denoise(ECG + NOISE, 360)
    np.testing.assert_array_equal(clean, dfbank.denoise(ECG + NOISE, 360, "enhancer"))
    assert snr_db(ECG, clean) > 10
    np.testing.assert_allclose(clean[BEATS], (ECG - ECG.mean())[BEATS], rtol=0.2)


def test_draws_no_beat_into_a_pause():
    ecg = ECG.copy()
    ecg[BEATS[20] + 170 : BEATS[25] - 90] = 0
    pause = dfbank.denoise(ecg + NOISE, 360)[BEATS[20] + 200 : BEATS[25] - 120]
    assert np.ptp(pause) < 0.3 * ECG.max()


def test_works_on_real_ecg():
    ecg, fs = get_toy_ecg()
    reference = highpass(ecg, fs)[: 60 * fs]
    noisy = add_noise(reference, synthetic_noise(60, fs), 0)
    assert snr_db(reference, dfbank.denoise(noisy, fs)) > 7


@given(length=st.integers(1, 500))
def test_windows_join_without_a_seam_or_padding(length):
    x, sizes = torch.randn(2, length), set()

    def model(windows):
        sizes.add(windows.shape[-1])
        return torch.stack([windows, -2 * windows], 1)

    torch.testing.assert_close(in_windows(model, x, 40, 10), torch.stack([x, -2 * x], 1))
    assert sizes == {min(length, 40)}


def test_the_compiled_convolution_is_the_eager_one(scramble):
    block, x = scramble(ConvBlock(8, dilation=3), 0.3), torch.randn(2, 21, 8)
    torch.testing.assert_close(torch.compile(block, backend="eager", fullgraph=True)(x), block(x))
