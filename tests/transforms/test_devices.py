import pytest
import torch

import dfbank
from dfbank.transforms import STFT, FilterBank, StationaryWavelet

# The meta device computes nothing, but like a GPU it refuses to mix with CPU tensors.
DEVICES = ["meta", *["cuda"] * torch.cuda.is_available()]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("kind", [FilterBank, StationaryWavelet, STFT])
def test_transforms_stay_on_the_device(kind, device):
    transform, x = kind(learnable=True).to(device), torch.zeros(2, 101, device=device)
    length = () if kind is StationaryWavelet else (101,)
    y = transform.inverse(transform(x), *length)
    assert (y.device, y.shape) == (x.device, x.shape)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("name", ["filterbank", "wavelet-wiener", "enhancer", "enhancer-small"])
def test_denoising_stays_on_the_device(name, device):
    x = torch.zeros(2, 6000, device=device)
    y = dfbank.denoise(x, 500, name)
    assert (y.device, y.shape) == (x.device, x.shape)
