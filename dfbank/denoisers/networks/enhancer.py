"""The default enhancer."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from dfbank.denoisers.base import TINY_POWER, standardise
from dfbank.denoisers.batching import batched_by_length, in_batches
from dfbank.denoisers.networks.network import Network
from dfbank.denoisers.networks.pilot import PilotDenoiser
from dfbank.denoisers.networks.windows import cut_windows, join_windows
from dfbank.errors import DfbankError
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.swt import Octaves

WINDOW_S = 10.0
OVERLAP_S = 2.5
OCTAVES = 5
PARTS = ("bank-learning", "lot", "octaves", "attention", "gain", "pilot")


class Enhancer(PilotDenoiser):
    """Estimates the clean ECG, high-passed at 0.5 Hz, from cross-faded ten-second windows.

    The 32-band bank runs twice oversampled, and wavelets split band 0 down to 0.35 Hz.
    Attention lets each moment draw on the same phase of the other beats in its window.

    Args:
        width: channels at the frame rate, a multiple of 32.
        core_width: channels in the core, a multiple of 32.
        depth: stages in the core.
        zero_mean: remove each window's mean from the output. The QT benchmark scores the level.
        without: for ablations, one of ``PARTS`` to leave out. ``lot`` starts from random filters.
        learnable: whether the parameters take gradients.
    """

    architecture = "enhancer"

    def __init__(
        self,
        width: int = 96,
        core_width: int = 160,
        depth: int = 3,
        zero_mean: bool = True,
        without: str | None = None,
        learnable: bool = False,
    ) -> None:
        super().__init__(
            width=width, core_width=core_width, depth=depth, zero_mean=zero_mean, without=without,
            learnable=learnable,
        )  # fmt: skip
        if without not in (None, *PARTS):
            raise DfbankError(
                f"the enhancer has no part {without!r}: choose from {', '.join(PARTS)}"
            )
        self.zero_mean = zero_mean
        self.has_gain, self.has_pilot = without != "gain", without != "pilot"
        self.bank = FilterBank(hop=16, learnable=without != "bank-learning")
        self.octaves = Octaves("db2", 0 if without == "octaves" else OCTAVES)
        parts = self.bank.bands + self.octaves.levels
        self.network = Network(
            2 * parts, 2 * parts + self.bank.hop, width, core_width, depth, without != "attention"
        )
        if without == "lot":
            torch.nn.init.normal_(next(self.bank.parameters()))
        self.requires_grad_(learnable)

    def estimate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._estimate_many([x])[0]

    def many(self, signals: Sequence[Tensor]) -> list[Tensor]:
        """The windows of all the signals share batches, whatever their lengths."""
        return [clean for clean, _ in self._estimate_many(signals)]

    def _estimate_many(self, signals: Sequence[Tensor]) -> list[tuple[Tensor, Tensor]]:
        size, overlap = round(WINDOW_S * self.fs), round(OVERLAP_S * self.fs)
        # This only guards against overflow: each window is standardised again.
        standard = [standardise(x) for x in signals]
        windows = [cut_windows(rows, size, overlap) for rows, _, _ in standard]
        results = batched_by_length(partial(in_batches, self._enhance), windows)
        pairs = []
        for x, result, (_, _, scale) in zip(signals, results, standard, strict=True):
            clean, logits = join_windows(result, x.shape[-1], size, overlap).unbind(1)
            pairs.append(((clean * scale).reshape(x.shape), logits.reshape(x.shape)))
        return pairs

    def _enhance(self, windows: Tensor) -> Tensor:
        windows, _, scale = standardise(windows)
        subbands = self.bank(windows)
        parts = torch.cat([self.octaves(subbands[:, 0]), subbands[:, 1:]], 1).transpose(1, 2)
        # The level leaves out what is below 1.4 Hz, so wander does not shrink the beats.
        fast = parts[..., max(self.octaves.levels - 2, 1) :]
        # Not a sum: ONNX's optimiser takes so small a term for zero, and drops it.
        level = fast.square().mean((1, 2), keepdim=True).clamp(min=TINY_POWER).sqrt()
        clean, logits = self._blend(parts, level, windows.shape[-1])
        if self.zero_mean:
            clean = clean - clean.mean(-1, keepdim=True)
        return torch.stack([clean * scale, logits], 1)
