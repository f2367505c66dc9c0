"""The uniform, linear-phase, orthogonal filter bank of Afonso et al. (1996)."""

import torch
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.framing import mirror, overlap_add
from dfbank.transforms.lot import LappedFilters
from dfbank.transforms.precision import as_signal, exact_matmul


class FilterBank(nn.Module):
    """Split ``(..., time)`` into ``(..., bands, frames)`` subbands, and put them together again.

    Band k covers k to k + 1 times ``fs / (2 * bands)``. Both directions are in polyphase
    form: one matrix product at the frame rate. The signal is mirrored at its ends.

    Args:
        bands: number of bands; each filter has twice as many taps.
        hop: samples between frames, a divisor of ``bands``. The default, ``bands``, is
            critical sampling; anything less oversamples.
        learnable: let the filters rotate. ``inverse`` undoes ``forward``, and the phase
            stays linear, for any parameter values.

    >>> bank, x = FilterBank(), torch.randn(2, 1000)
    >>> bank(x).shape
    torch.Size([2, 32, 33])
    >>> torch.allclose(bank.inverse(bank(x), 1000), x, atol=1e-5)
    True
    """

    def __init__(self, bands: int = 32, hop: int | None = None, learnable: bool = False) -> None:
        super().__init__()
        self.filters = LappedFilters(bands, learnable)
        self.bands = bands
        self.taps = 2 * bands
        self.hop = bands if hop is None else hop
        if self.hop < 1 or bands % self.hop:
            raise DfbankError(f"the hop must divide the {bands} bands, and {hop} does not")
        self.lead_in = self.taps - self.hop

    def forward(self, x: Tensor) -> Tensor:
        x = as_signal(x)
        extended = mirror(x, self.lead_in, self.lead_in + -x.shape[-1] % self.hop)
        frames = extended.unfold(-1, self.taps, self.hop).contiguous()
        return exact_matmul(frames, self.filters(x).T).transpose(-1, -2)

    def inverse(self, subbands: Tensor, length: int) -> Tensor:
        """The ``(..., length)`` signal that the subbands describe."""
        if subbands.shape[-2:] != (self.bands, self.frame_count(length)):
            raise DfbankError(
                f"{length} samples need subbands of shape (..., {self.bands}, "
                f"{self.frame_count(length)}), got {tuple(subbands.shape)}"
            )
        subbands = as_signal(subbands)
        filters = self.filters(subbands) * (self.hop / self.bands)
        frames = exact_matmul(subbands.transpose(-1, -2), filters)
        return overlap_add(frames, self.hop)[..., self.lead_in : self.lead_in + length]

    def frame_count(self, length: int) -> int:
        """How many frames touch a signal of ``length`` samples."""
        return (length + self.taps - 1) // self.hop

    def centres(self, length: int, device: torch.device | None = None) -> Tensor:
        """For each frame, the index of the sample half a step after its centre."""
        frames = torch.arange(self.frame_count(length), device=device)
        return frames * self.hop - self.lead_in + self.bands
