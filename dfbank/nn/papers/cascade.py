"""The three papers' layers in a row."""

from typing import Any

from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.beats.marks import Beats, as_marks
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.base import Denoiser
from dfbank.nn.papers.filterbank import FilterBankDenoiser
from dfbank.nn.papers.guard import with_guard
from dfbank.nn.papers.tf_wiener import TFWiener
from dfbank.nn.papers.wavelet_wiener import WaveletWiener


@built_in("cascade")
class Cascade(Denoiser):
    """``tf-wiener``, ``wavelet-wiener``, then ``filterbank``. It only applies gains.

    ``tf-wiener`` comes first, so that its statistics see the noise as it was recorded. Beats are
    detected once, in the input. Only the first layer removes wander: if the filter bank has a
    high-pass too, the first layer learns not to average.

    Args:
        learnable: whether the three layers can be trained.
        baseline_gain: as for ``TFWiener``.
        network_width: that of each layer's small network, or 0 for none.
        guard: as for ``FilterBankDenoiser``, once, at the end.
    """

    takes_float64 = True
    keeps_offset = True

    def __init__(
        self,
        learnable: bool = False,
        *,
        baseline_gain: float = 1.0,
        network_width: int = 0,
        guard: bool = False,
    ) -> None:
        shared: dict[str, Any] = {"learnable": learnable, "network_width": network_width}
        super().__init__(baseline_gain=baseline_gain, guard=guard, **shared)
        self.guard = guard
        self.tf_wiener = TFWiener(baseline_gain=baseline_gain, **shared)
        self.wavelet_wiener = WaveletWiener(**shared)
        self.filterbank = FilterBankDenoiser(hop=16, **shared)

    @property
    def beat_detector(self) -> BeatDetector:
        return self.filterbank.detector

    @with_guard
    def forward(self, x: Tensor, beats: Beats | None = None) -> Tensor:
        """Denoise ``(..., time)``. ``beats`` are R peaks, as indices or marks, if known.

        >>> import torch
        >>> Cascade()(torch.randn(2, 3600)).shape
        torch.Size([2, 3600])
        """
        signals, offset, scale = standardise(x)
        marks = self.filterbank.detector(signals) if beats is None else as_marks(beats, signals)
        clean = self.filterbank(self.wavelet_wiener(self.tf_wiener(signals, marks)), marks)
        return (clean * scale + offset).reshape(x.shape)
