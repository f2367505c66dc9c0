"""Fall back to the high-passed input where unsure: noise does less harm than a lost heartbeat."""

import math
from typing import Any

import numpy as np
from torch import Tensor

from dfbank.errors import DfbankError
from dfbank.nn.architectures import built_in
from dfbank.nn.base import TINY_POWER
from dfbank.nn.networks.settings import GATE, check_run_weight
from dfbank.nn.networks.stage import Estimate, Stage
from dfbank.transforms.precision import Constant
from dfbank.transforms.wander import WanderFilter, smoothed

RUN_WEIGHT = 1.5
# The output fades from the estimate to the input while the probability that there is no ECG, plus
# the weighted one of a ventricular run, goes through this range.
FADE = (0.55, 0.9)
# In steps of 20 samples: about one second, and about ten.
SMOOTHING, SUSTAINED = 21, 181
# A clear run counts no more than this towards a sustained one, so that it does not spread.
MOST_SUSTAINED = 0.15


@built_in(GATE)
class UncertaintyGate(Stage):
    """Fades to the high-passed input, over about a second, where the network may be wrong.

    That is where it can make out no ECG, or suspects a ventricular run. The noise that this leaves
    in is added to the expected error.

    Args:
        run_weight: how much the probability of a run counts, beside that of no ECG at 1. More
            keeps such rhythms more surely, and leaves more noise in.
        sustained_run_weight: the same for its mean over ten seconds, if that gives more. A run
            that looks like a slow rhythm is faintly suspected throughout, and noise only briefly.
    """

    takes_lengths = True

    def __init__(self, run_weight: float = RUN_WEIGHT, sustained_run_weight: float = 0.0) -> None:
        super().__init__()
        self.run_weight = check_run_weight(run_weight)
        self.highpass = WanderFilter()
        self.sustained_run_weight = check_run_weight(sustained_run_weight)
        self.window, self.long_window = _hann(SMOOTHING), _hann(SUSTAINED)

    def forward(self, x: Tensor, estimate: Estimate, lengths: Tensor | None = None) -> Estimate:
        clean, _, error, no_ecg, run, _ = estimate
        if error is None or no_ecg is None or run is None:
            raise DfbankError("the uncertainty gate needs an enhancer with uncertainty=True")
        share, removed = self.share(no_ecg, run, lengths), self.highpass(x, lengths) - clean
        left_in = share.square() * self._smooth(removed.square(), lengths)
        error = (error.square() + left_in).clamp(min=TINY_POWER).sqrt()
        return estimate._replace(clean=clean + share * removed, error=error)

    @property
    def decisive_run(self) -> float:
        """The probability of a lasting run at which the output is wholly the input."""
        weight = max(self.run_weight, self.sustained_run_weight)
        return FADE[1] / weight if weight else math.inf

    def share(
        self, no_ecg_logit: Tensor, run_logit: Tensor, lengths: Tensor | None = None
    ) -> Tensor:
        """How much of the input each sample gets."""
        no_ecg, run = self._smooth(no_ecg_logit.sigmoid(), lengths), run_logit.sigmoid()
        share = self.fade(no_ecg, self._smooth(run, lengths))
        if not self.sustained_run_weight:
            return share
        sustained = smoothed(run.clamp(max=MOST_SUSTAINED), self.long_window(run), lengths)
        return share.maximum(_faded(self.sustained_run_weight * sustained))

    def fade(self, no_ecg: Tensor, run: Tensor) -> Tensor:
        """From 0 to 1, given the probabilities of no ECG and of a ventricular run."""
        return _faded(no_ecg + self.run_weight * run)

    def arguments(self) -> dict[str, Any]:
        return {"run_weight": self.run_weight, "sustained_run_weight": self.sustained_run_weight}

    def extra_repr(self) -> str:
        return f"run_weight={self.run_weight:g}, sustained_run_weight={self.sustained_run_weight:g}"

    def _smooth(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        return smoothed(x, self.window(x), lengths)


def _faded(x: Tensor) -> Tensor:
    return ((x - FADE[0]) / (FADE[1] - FADE[0])).clamp(0, 1)


def _hann(size: int) -> Constant:
    window = np.hanning(size + 2)[1:-1]
    return Constant(window / window.sum())
