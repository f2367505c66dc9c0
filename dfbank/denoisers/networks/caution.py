"""When in doubt, hand the input through: noise that is left in does less harm than a lost heart."""

import numpy as np
from torch import Tensor, nn

from dfbank.transforms.precision import Constant
from dfbank.transforms.wander import WanderFilter, smoothed

# The output fades from the estimate to the input while the probability of doubt, plus this many
# times that of a ventricular run, goes through this range.
RUN_WEIGHT = 1.5
# The large network is often too sure that spikes through a ventricular rhythm are beats. This is
# the largest weight tried that costs it under 1 dB on the validation twin.
WARY_RUN_WEIGHT = 40.0
FADE = (0.55, 0.9)
SMOOTHING = 21  # steps


def input_share(doubt: Tensor, run: Tensor, run_weight: float = RUN_WEIGHT) -> Tensor:
    """From 0 to 1, given the probabilities of doubt and of a ventricular run."""
    return ((doubt + run_weight * run - FADE[0]) / (FADE[1] - FADE[0])).clamp(0, 1)


class Caution(nn.Module):
    """Fades an estimate of ``(signals, time)`` to the high-passed input, over about a second."""

    def __init__(self, run_weight: float = RUN_WEIGHT) -> None:
        super().__init__()
        self.run_weight = run_weight
        self.highpass = WanderFilter()
        window = np.hanning(SMOOTHING + 2)[1:-1]
        self.window = Constant(window / window.sum())

    def smooth(self, x: Tensor) -> Tensor:
        return smoothed(x, self.window(x))

    def share(self, doubt_logit: Tensor, run_logit: Tensor) -> Tensor:
        """How much of the input each sample gets."""
        doubt, run = self.smooth(doubt_logit.sigmoid()), self.smooth(run_logit.sigmoid())
        return input_share(doubt, run, self.run_weight)
