"""When in doubt, hand the input through: noise that is left in does less harm than a lost heart."""

import math

import numpy as np
from torch import Tensor, nn

from dfbank.errors import DfbankError
from dfbank.transforms.precision import Constant
from dfbank.transforms.wander import WanderFilter, smoothed

RUN_WEIGHT = 1.5
# The output fades from the estimate to the input while the probability of doubt, plus the weighted
# one of a ventricular run, goes through this range.
FADE = (0.55, 0.9)
SMOOTHING = 21  # steps


class Caution(nn.Module):
    """Fades an estimate of ``(signals, time)`` to the high-passed input, over about a second."""

    def __init__(self, run_weight: float = RUN_WEIGHT) -> None:
        super().__init__()
        if not 0 <= run_weight < math.inf:
            raise DfbankError(f"run_weight must be zero or more, not {run_weight}")
        self.run_weight = run_weight
        self.highpass = WanderFilter()
        window = np.hanning(SMOOTHING + 2)[1:-1]
        self.window = Constant(window / window.sum())

    @property
    def decisive_run(self) -> float:
        """The probability of a run that alone has the whole input handed through."""
        return FADE[1] / self.run_weight if self.run_weight else math.inf

    def smooth(self, x: Tensor) -> Tensor:
        return smoothed(x, self.window(x))

    def share(self, doubt_logit: Tensor, run_logit: Tensor) -> Tensor:
        """How much of the input each sample gets."""
        return self.fade(self.smooth(doubt_logit.sigmoid()), self.smooth(run_logit.sigmoid()))

    def fade(self, doubt: Tensor, run: Tensor) -> Tensor:
        """From 0 to 1, given the probabilities of doubt and of a ventricular run."""
        return ((doubt + self.run_weight * run - FADE[0]) / (FADE[1] - FADE[0])).clamp(0, 1)
