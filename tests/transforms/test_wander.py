import numpy as np
import pytest
import scipy.signal
import torch

from dfbank.transforms.wander import WanderFilter


@pytest.mark.parametrize("hertz", [0.05, 0.3, 0.5, 0.7, 1.0, 5.0, 17.6, 50.0])
def test_is_the_butterworth_high_pass(hertz):
    x = np.sin(2 * np.pi * hertz * np.arange(20_001) / 360)
    expected = scipy.signal.sosfiltfilt(
        scipy.signal.butter(4, 0.5, "high", fs=360, output="sos"), x
    )
    result = WanderFilter()(torch.tensor(x)[None])[0]
    np.testing.assert_allclose(result[5000:-5000], expected[5000:-5000], atol=0.02)


@pytest.mark.parametrize("length", [1, 19, 20, 21, 3600])
def test_takes_out_an_offset_at_any_length(length):
    result = WanderFilter()(torch.full((2, length), 3.0))
    torch.testing.assert_close(result, torch.zeros(2, length), atol=1e-5, rtol=0)
