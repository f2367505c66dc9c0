"""The enhancer that can stream."""

from functools import partial

import torch
from torch import Tensor

from dfbank.denoisers.base import TINY_POWER, standardise
from dfbank.denoisers.batching import in_batches
from dfbank.denoisers.networks.caution import RUN_WEIGHT, Caution
from dfbank.denoisers.networks.network import StreamingNetwork
from dfbank.denoisers.networks.pilot import Estimate, PilotDenoiser
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.sliding import moving_average
from dfbank.transforms.swt import Octaves

OCTAVES = 4
# In frames of 16 samples. The level looks as far ahead as the octaves do, and no further.
LEVEL_BEHIND = 160
LEVEL_AHEAD = 2**OCTAVES - 1
BASELINE_BEHIND = 60
SILENCE = 1e-20
# In samples: the network's step, and all that the filters, the level and the network reach.
STEP = 32
BEHIND = 9984
AHEAD = 576


class SmallEnhancer(PilotDenoiser):
    """Estimates the clean ECG, high-passed at 0.5 Hz, looking 1.6 s ahead.

    Nothing depends on the whole record: the level and the baseline are moving averages, and
    attention reaches 7 s into the past.

    Args:
        width: channels of the network, a multiple of 32.
        learnable: whether the parameters take gradients.
        judges: also estimate the error, doubt and ventricular runs, and hand those two through.
        run_weight: as for ``Enhancer``.
    """

    architecture = "enhancer-small"
    can_stream = True
    ahead = AHEAD

    def __init__(
        self,
        width: int = 64,
        learnable: bool = False,
        judges: bool = False,
        run_weight: float = RUN_WEIGHT,
    ) -> None:
        super().__init__(width=width, learnable=learnable, judges=judges, run_weight=run_weight)
        self.judges, self.restorer, self.caution = judges, None, Caution(run_weight)
        self.bank = FilterBank(hop=16, learnable=True)
        self.octaves = Octaves("haar", OCTAVES)
        parts = self.bank.bands + OCTAVES
        self.network = StreamingNetwork(2 * parts, 2 * parts + self.bank.hop, width, judges)
        self.requires_grad_(learnable)

    def assess(self, x: Tensor) -> Estimate:
        return self._estimate(x, self.judges)

    def draft(self, x: Tensor, peers: Tensor | None = None) -> Estimate:
        return self._estimate(x, False)

    def _estimate(self, x: Tensor, is_cautious: bool) -> Estimate:
        # This only guards against overflow: all that follows is blind to offset and scale.
        signals, _, scale = standardise(x)
        return Estimate.of(in_batches(partial(self._enhance, is_cautious), signals), scale, x.shape)

    def _enhance(self, is_cautious: bool, signals: Tensor) -> Tensor:
        subbands = self.bank(signals)
        low, fast = subbands[:, :1], subbands[:, 1:]
        leak = self.bank.filters(signals).sum(-1, keepdim=True)
        fast = fast - leak[1:] / leak[0] * low  # takes out the offset that leaks past band 0
        octaves = self.octaves(low[:, 0])
        slowest = octaves[:, :1] - moving_average(octaves[:, :1], BASELINE_BEHIND, 0)
        energy = moving_average(fast.square().mean(1, keepdim=True), LEVEL_BEHIND, LEVEL_AHEAD)
        parts = torch.cat([slowest, octaves[:, 1:], fast], 1).transpose(1, 2)
        # On a flat line there are only rounding errors, which must not be scaled up to a signal.
        is_live = energy > (TINY_POWER * low.square()).clamp(min=SILENCE)
        level = (2 * energy).clamp(min=SILENCE).sqrt().transpose(1, 2)
        parts = parts * is_live.transpose(1, 2)
        return self._blend(parts, level, signals.shape[-1], is_cautious=is_cautious)
