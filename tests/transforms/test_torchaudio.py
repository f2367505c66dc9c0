"""The resampler and the STFT against torchaudio's, and a layer among its transforms."""

from fractions import Fraction

import pytest
import torch

import dfbank
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.transforms import STFT
from dfbank.transforms.resample import KAISER_BETA, ZERO_CROSSINGS, resample

try:
    from torchaudio import transforms
except (ImportError, OSError):  # PyPI's build does not load beside a torch without CUDA
    pytest.skip("needs a torchaudio that matches this torch", allow_module_level=True)

KAISER = {
    "resampling_method": "sinc_interp_kaiser",
    "lowpass_filter_width": ZERO_CROSSINGS,
    "beta": KAISER_BETA,
    "rolloff": 1.0,
}


@pytest.mark.parametrize(("fs", "target"), [(500, 360), (128, 360), (360, 1000), (360, 250)])
def test_resampling(fs, target):
    x = torch.randn(2, 3000, dtype=torch.float64)
    expected = transforms.Resample(fs, target, **KAISER, dtype=x.dtype)(x)
    found = resample(x, Fraction(target, fs))
    assert found.shape == expected.shape
    # It pads the ends with zeros where we mirror, and leaves its phases' gains unequal.
    torch.testing.assert_close(found[:, 100:-100], expected[:, 100:-100], atol=1e-4, rtol=0)


@pytest.mark.parametrize(("size", "hop"), [(32, 2), (64, 8), (46, 5)])
def test_the_stft_and_its_least_squares_inverse(size, hop):
    x, stft = torch.randn(2, 200 * hop + 1, dtype=torch.float64), STFT(size, hop)
    settings = {
        "n_fft": size,
        "hop_length": hop,
        "window_fn": lambda size: torch.hann_window(size + 2, False, dtype=x.dtype)[1:-1],
    }
    spectrum, inner = stft(x), slice(size // hop, -size // hop)
    expected = transforms.Spectrogram(power=None, **settings)(x)
    torch.testing.assert_close(spectrum[..., inner], expected[..., inner])
    weighted = spectrum * torch.rand(spectrum.shape)
    torch.testing.assert_close(
        stft.inverse(weighted, x.shape[-1], "least-squares"),
        transforms.InverseSpectrogram(**settings)(weighted, x.shape[-1]),
    )


def test_a_layer_composes_with_its_transforms_and_learns_through_them():
    x = torch.tensor(synthetic_ecg(8, 500)[0] + 0.2 * synthetic_noise(8, 500)).float()[None]
    layer = dfbank.load("wavelet-wiener", learnable=True)
    chain = torch.nn.Sequential(
        transforms.Resample(500, 360, **KAISER), layer, transforms.Resample(360, 500, **KAISER)
    )
    difference = chain(x).detach() - dfbank.denoise(x, 500, layer)
    assert difference[:, 500:-500].abs().mean() < 1e-4
    chain.append(transforms.Spectrogram(64))(x).mean().backward()
    assert all(p.grad.isfinite().all() and p.grad.any() for p in layer.parameters())
