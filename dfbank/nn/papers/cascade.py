"""The three papers' layers in a row."""

from torch import Tensor

from dfbank.beats.detector import BeatDetector
from dfbank.beats.marks import Beats, as_marks
from dfbank.functional import standardise
from dfbank.nn.architectures import built_in
from dfbank.nn.base import Denoiser
from dfbank.nn.papers.filterbank import FilterBankDenoiser
from dfbank.nn.papers.tf_wiener import TFWiener
from dfbank.nn.papers.wavelet_wiener import WaveletWiener


@built_in("cascade")
class Cascade(Denoiser):
    """``tf-wiener``, ``wavelet-wiener``, then ``filterbank``: gains only.

    The beat statistics come first, while the noise is still as it was recorded. Beats are
    found once, in the input. The first layer learns to remove wander; with a second high-pass in
    the bank, training switched its averaging off.
    """

    takes_float64 = True
    keeps_offset = True

    def __init__(self, learnable: bool = False) -> None:
        super().__init__(learnable=learnable)
        self.tf_wiener = TFWiener(learnable=learnable)
        self.wavelet_wiener = WaveletWiener(learnable=learnable)
        self.filterbank = FilterBankDenoiser(hop=16, learnable=learnable)

    @property
    def beat_detector(self) -> BeatDetector:
        return self.filterbank.detector

    def forward(self, x: Tensor, beats: Beats | None = None) -> Tensor:
        """The clean signal. ``beats`` are R peaks, as indices or marks; else they are detected."""
        signals, offset, scale = standardise(x)
        marks = self.filterbank.detector(signals) if beats is None else as_marks(beats, signals)
        clean = self.filterbank(self.wavelet_wiener(self.tf_wiener(signals, marks)), marks)
        return (clean * scale + offset).reshape(x.shape)
