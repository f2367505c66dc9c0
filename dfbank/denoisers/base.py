"""What every denoiser has in common."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.rates import FS
from dfbank.transforms.precision import as_signal

# Guards divisions by a power. Standardised signals peak at 1, so this is 120 dB down.
TINY_POWER = 1e-12


class Denoiser(nn.Module):
    """Maps finite ``(..., time)`` samples at ``fs`` to a cleaner signal of the same shape.

    Attributes:
        architecture: the name under which checkpoints find the class.
        settings: the constructor's arguments, which checkpoints store.
    """

    architecture: ClassVar[str]
    fs: float = FS

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings


def standardise(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Flatten to ``(signals, time)`` with mean 0 and peak 1; also return the offset and scale.

    Units then never reach a layer's arithmetic, and an offset cannot leak between bands.
    A flat signal gives zeros and a scale of zero. The scale is detached, which is exact for
    anything scale-equivariant.
    """
    x = as_signal(x)
    x = x.reshape(-1, x.shape[-1])
    # Going by the first sample makes a constant exactly zero, which its rounded mean does not.
    shifted = x - x[:, :1]
    mean = shifted.mean(-1, keepdim=True)
    centred = shifted - mean
    scale = centred.detach().abs().amax(-1, keepdim=True)
    return centred / torch.where(scale > 0, scale, 1), x[:, :1] + mean, scale


def check_positive(**settings: float) -> None:
    """Refuse a setting that is not a finite number above zero."""
    for name, value in settings.items():
        if not 0 < value < math.inf:
            raise DfbankError(f"{name} must be above zero, not {value}")
