"""The filter-bank beat detector of Afonso et al. (1996, 1999)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from dfbank.beats.decision import LONGEST_WAIT, Events, decide
from dfbank.beats.history import Memory
from dfbank.rates import FS
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.framing import around
from dfbank.transforms.medians import median
from dfbank.transforms.precision import as_signal
from dfbank.transforms.sliding import sliding_max, sliding_mean

HOP = 8
FEATURE_BANDS = ((1, 3), (1, 4), (2, 4))
INTEGRATOR_S = 0.16
REFRACTORY_S = 0.2
LEARNING_S = 1.5
# An offset is large from this many times the recent peaks on. Rounding leaves a ripple on it, which
# is under this share of it.
LARGE_OFFSET, RIPPLE = 12.0, 1e-4
# The rest is in samples. An R peak lies this near its event, and a slot holds at most one event.
SEARCH = round(0.07 * FS)
SLOT = round(REFRACTORY_S * FS / HOP) * HOP
# What the filters and the integrator add to any span of frames.
SMEAR = 64
EVENT_AHEAD = LONGEST_WAIT + SLOT + SMEAR
OPENING = round(LEARNING_S * FS) + SMEAR // 2
BEHIND = round(2 * LEARNING_S * FS) + SLOT + SMEAR


class BeatDetector(nn.Module):
    """Marks the R peaks of finite ``(..., time)`` samples at 360 Hz. Sign and scale do not matter.

    Three features sum the absolute subbands 1-3, 1-4 and 2-4 through a moving-window
    integrator. Peaks of the first are events, and ``decide`` says which of them are beats.

    Attributes:
        ahead: a stream knows the mark of a sample once it has this many more.
    """

    ahead = max(EVENT_AHEAD + SLOT + SEARCH, OPENING)

    def __init__(self) -> None:
        super().__init__()
        self.bank = FilterBank(hop=HOP)

    @torch.no_grad()
    def forward(self, x: Tensor) -> Tensor:
        signals = as_signal(x).reshape(-1, x.shape[-1])
        return self.detect(signals, self.subbands(signals)).reshape(x.shape)

    def subbands(self, signals: Tensor) -> Tensor:
        """The analysis of ``(signals, time)`` that classification and the noise alert share."""
        # Going by the first sample keeps an offset from leaking into band 2.
        return self.bank(signals - signals[:, :1])

    def detect(self, signals: Tensor, subbands: Tensor) -> Tensor:
        """The marks of ``(signals, time)``, given their subbands."""
        events = self.events(subbands, signals.shape[-1])
        memory = Memory()
        return refine(signals, events.time, decide(events, memory), memory)

    def events(self, subbands: Tensor, length: int) -> Events:
        """The candidate beats in ``(signals, bands, frames)`` subbands of this detector's bank."""
        reach, learning, slow = _frames(REFRACTORY_S), _frames(LEARNING_S), subbands[:, 0].abs()
        # An offset leaks a steady 1% into the features. After a large step that would drown the
        # beats, so there it is taken out.
        leak = self.bank.filters(subbands)[:5].sum(-1, keepdim=True)
        sealed = _features(subbands[:, :5] - leak / leak[0] * subbands[:, :1])
        is_offset = slow > LARGE_OFFSET * sliding_max(sealed[0], learning, 0)
        features = sealed.where(is_offset, _features(subbands))
        first, least = features[0], slow * torch.where(is_offset, RIPPLE, 0.02)
        exists, frame = pick_peaks(first, reach, first > least)
        return Events(
            exists=exists,
            time=self.bank.centres(length, frame.device)[frame].clamp(0, length - 1),
            peaks=sliding_max(features, 1, 1).gather(-1, frame.expand(3, -1, -1)),
            tallest=sliding_max(first, learning, reach).gather(-1, frame),
            floor=-sliding_max(-first, 2 * reach, reach).gather(-1, frame),
            opening=features[..., :learning].amax(-1, keepdim=True),
            is_offset=is_offset.gather(-1, frame),
        )


def _features(subbands: Tensor) -> Tensor:
    magnitude = subbands[:, :5].abs()
    sums = [magnitude[:, low : high + 1].sum(1) for low, high in FEATURE_BANDS]
    return sliding_mean(torch.stack(sums), _frames(INTEGRATOR_S) // 2)


def pick_peaks(x: Tensor, reach: int, allowed: Tensor) -> tuple[Tensor, Tensor]:
    """The allowed maxima of ``(signals, time)`` within ``reach``: which slots hold one, and where.

    Such peaks are more than ``reach`` apart, so a slot of that many samples holds at most one.
    """
    # Strict on one side only, so that a plateau gives one peak.
    before = F.pad(sliding_max(x, reach - 1, 0), (1, -1))
    is_peak = allowed & (x > before) & (x >= sliding_max(x, 0, reach))
    exists, offset = F.pad(is_peak, (0, -x.shape[-1] % reach)).unflatten(-1, (-1, reach)).max(-1)
    return exists, offset + reach * torch.arange(offset.shape[1], device=x.device)


def refine(
    signals: Tensor, times: Tensor, is_beat: Tensor, memory: Memory, lengths: Tensor | None = None
) -> Tensor:
    """Marks at the largest deflection near each ``(signals, slots)`` time that is a beat."""
    length, reach = signals.shape[-1], SEARCH
    wide = around(signals, times.clamp(0, length - 1), 2 * reach, lengths)
    deflection = sliding_mean(wide, 1)[..., reach:-reach] - median(wide)[..., None]
    # Where R and S are about equal, side with the last few beats, so that epochs line up.
    lean = deflection.amax(-1) + deflection.amin(-1)
    polarity = (memory.recent(lean, is_beat, 8, 0.0).sum(-1) + lean).sign()
    # Counts tie exactly. The tilt settles that for the earlier, whatever their unit and offset.
    tilt = 1 - 1e-4 * torch.arange(2 * reach + 1, device=times.device)
    peak = ((deflection.abs() + 0.25 * polarity[..., None] * deflection) * tilt).argmax(-1)
    last = (length if lengths is None else lengths) - 1
    index = torch.where(is_beat, (times + peak - reach).clamp(min=0).clamp(max=last), length)
    marks = torch.zeros(len(signals), length + 1, dtype=torch.bool, device=signals.device)
    return marks.scatter(-1, index, True)[:, :length]


def _frames(seconds: float) -> int:
    return round(seconds * FS / HOP)
