"""What every denoiser has in common."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from dfbank.beats.detector import BeatDetector
from dfbank.denoisers.batching import batched_by_length
from dfbank.errors import DfbankError
from dfbank.rates import FS
from dfbank.transforms.precision import as_signal

# Guards divisions by a power. Standardised signals peak at 1, so this is 120 dB down.
TINY_POWER = 1e-12
LONGEST_SETTING_S = 600
LARGEST_SETTING = 1024
# More than a method looks either side of a sample, unless it says otherwise.
REACH_S = 25.0


class Denoiser(nn.Module):
    """Maps finite ``(..., time)`` samples at ``fs`` to a cleaner signal of the same shape.

    Attributes:
        architecture: the name under which checkpoints find the class.
        settings: the constructor's arguments, which checkpoints store.
        can_stream: whether ``dfbank.Stream`` gives its result as the samples arrive.
        has_beat_head: whether ``estimate`` gives beat logits beside the clean signal.
        uses_acceleration: whether ``forward`` takes an accelerometer's samples.
        keeps_offset: whether a constant added to the input is added to the output, or removed.
        reach_s: the furthest before or after a sample that its result depends on. A long
            signal is cut into chunks that overlap by this much.
    """

    architecture: ClassVar[str]
    fs: float = FS
    can_stream = False
    has_beat_head = False
    uses_acceleration = False
    keeps_offset = False
    reach_s = REACH_S

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings

    @property
    def beat_detector(self) -> BeatDetector | None:
        """The detector that ``forward`` runs unless it is given ``beats``, if there is one."""
        return None

    def many(self, signals: Sequence[Tensor]) -> list[Tensor]:
        """The result for each of several ``(..., time)`` signals; equal lengths share a batch."""
        return batched_by_length(self, signals)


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
    """Refuse a setting that is not above zero, or so large that it could exhaust the memory."""
    for name, value in settings.items():
        most = LONGEST_SETTING_S if name.endswith("_s") else LARGEST_SETTING
        if not 0 < value <= most:
            raise DfbankError(f"{name} must be above zero and at most {most}, not {value}")
