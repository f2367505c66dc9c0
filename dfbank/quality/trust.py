"""Turn an enhancer's heads into its verdicts. ``experiments/trust.py`` calibrates the numbers."""

from typing import NamedTuple

from torch import Tensor

from dfbank.beats.peaks import doubtful_beats
from dfbank.quality.spans import run_lengths
from dfbank.rates import FS
from dfbank.transforms.framing import blocks, mirror, per_sample
from dfbank.transforms.medians import window_medians
from dfbank.transforms.sliding import moving_average, sliding_max

SECOND = round(FS)
TENTH = SECOND // 10
# The heart's power is the median over so many seconds either side, which a burst does not sway.
HEART_S = 5
SHORTEST_RUN_S = 1.0
EDGE_S = 3


class Calibration(NamedTuple):
    """The numbers that are set on validation data, for the shipped weights.

    Attributes:
        error_scale: ``error`` is the head's times this.
        most_risk: a second is trusted while its risk is below this. The risk is its expected
            squared error over the heart's power, plus two weighted terms, as noise that is taken
            for the heart makes that one small.
        doubt_weight: for the probability of doubt.
        beat_weight: for beats that may or may not be there.
        run_probability: above this, over about a second, a ventricular run is marked.
        edge_probability: within ``EDGE_S`` of that, this one is enough.
    """

    error_scale: float = 0.9
    most_risk: float = 0.27
    doubt_weight: float = 3.0
    beat_weight: float = 20.0
    run_probability: float = 0.35
    edge_probability: float = 0.35

    def for_model(self, decisive_run: float) -> "Calibration":
        """For a model that hands its whole input through from this probability of a run on."""
        return self._replace(edge_probability=min(self.edge_probability, decisive_run))


CALIBRATION = Calibration()


def judge(
    heart: Tensor,
    beat_logit: Tensor,
    error: Tensor,
    doubt_logit: Tensor,
    run_logit: Tensor,
    share: Tensor,
    calibration: Calibration = CALIBRATION,
) -> dict[str, Tensor]:
    """The flags ``unsure``, ``handed_through`` and ``ventricular_run`` for ``(signals, time)``.

    ``heart`` is the network's estimate at 360 Hz, and ``share`` how much of the input took its
    place. A run is handed through too, but not in doubt, so only its error can make it unsure.
    """
    length = heart.shape[-1]
    likelihood = moving_average(blocks(run_logit.sigmoid(), TENTH).mean(-1), 3, 3)
    is_near = sliding_max(likelihood, 10 * EDGE_S, 10 * EDGE_S) > calibration.run_probability
    is_run = is_near & (likelihood > calibration.edge_probability)
    is_run = run_lengths(is_run) >= 10 * SHORTEST_RUN_S
    is_run = per_sample(is_run, TENTH, length)
    # A run fades in and out, and its edges are no doubt.
    is_through = _by_second(share * ~is_run) > 0.5

    unit = heart.abs().amax(-1, keepdim=True)
    power = blocks(heart / unit, SECOND).var(-1)
    power = window_medians(mirror(power, HEART_S, HEART_S), HEART_S, 1)
    risk = _by_second((calibration.error_scale * error / unit).square()) / power
    risk = risk + calibration.doubt_weight * _by_second(doubt_logit.sigmoid())
    risk = risk + calibration.beat_weight * _by_second(doubtful_beats(beat_logit) * ~is_run)
    is_sure = (risk < calibration.most_risk) & ~is_through  # a flat line's risk is NaN
    return {
        "unsure": per_sample(~is_sure, SECOND, length),
        "handed_through": per_sample(is_through, SECOND, length) & ~is_run,
        "ventricular_run": is_run,
    }


def _by_second(x: Tensor) -> Tensor:
    return blocks(x, SECOND).mean(-1)
