"""What an enhancer found in a recording, and its figures for a line or a row."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from dfbank.quality.spans import merge_spans, total
from dfbank.runtime.findings import Findings
from dfbank.runtime.flags import QualityFlags

# Less than this is a burst of noise, which needs no word of its own.
NOTABLE_SHARE = 0.2


class LeadFindings(NamedTuple):
    """A channel's index, name, rate and length, its flags, and what was found in its heart."""

    channel: int
    name: str
    fs: float
    length: int
    flags: QualityFlags
    heart: Findings

    def share(self, spans: Tensor) -> float:
        return total(spans) / self.length


class Figures(NamedTuple):
    """A recording in a few numbers. Shares are means over its leads, unless they say otherwise.

    Attributes:
        recording: its number in its file, from 1.
        ventricular_runs: how many there are, in any lead.
    """

    recording: int
    seconds: float
    leads: int
    untrusted_share: float
    best_lead_untrusted_share: float
    worst_lead_untrusted_share: float
    handed_through_share: float
    ventricular_runs: int
    ventricular_run_s: float

    @classmethod
    def of(cls, leads: Sequence[LeadFindings], number: int = 1) -> "Figures":
        untrusted = [lead.share(lead.flags.untrusted) for lead in leads]
        through = [lead.share(lead.flags.fallback) for lead in leads]
        runs = runs_s(leads)
        return cls(
            recording=number,
            seconds=round(max(lead.length / lead.fs for lead in leads), 3),
            leads=len(leads),
            untrusted_share=round(sum(untrusted) / len(leads), 6),
            best_lead_untrusted_share=round(min(untrusted), 6),
            worst_lead_untrusted_share=round(max(untrusted), 6),
            handed_through_share=round(sum(through) / len(leads), 6),
            ventricular_runs=len(runs),
            ventricular_run_s=round(float(runs.diff().sum()), 3),
        )


def runs_s(leads: Sequence[LeadFindings]) -> Tensor:
    """The ``(spans, 2)`` seconds in which any lead shows a ventricular run."""
    runs = [
        x.flags.ventricular_runs.double() / x.fs for x in leads if x.flags.ventricular_runs.numel()
    ]
    return merge_spans(torch.cat(runs)) if runs else torch.empty(0, 2, dtype=torch.float64)


def describe(recordings: Sequence[Figures]) -> str:
    """The share not to be trusted and the ventricular runs, of one file's recordings."""
    text = f"{_percent(_untrusted_share(recordings))} not to be trusted, "
    if not (count := sum(each.ventricular_runs for each in recordings)):
        return text + "no ventricular run seen"
    seconds = sum(each.ventricular_run_s for each in recordings)
    text += f"{count} possible ventricular run{'s' * (count > 1)} ({seconds:.0f} s)"
    if len(recordings) > 1:
        text += f" in {sum(each.ventricular_runs > 0 for each in recordings)} of them"
    return text + ": look at the trace"


def cautions(recordings: Sequence[Figures]) -> list[str]:
    """A note if much of a recording was not denoised at all."""
    if not (count := sum(each.handed_through_share >= NOTABLE_SHARE for each in recordings)):
        return []
    extent = f"much of {count} of the recordings"
    if len(recordings) == 1:
        extent = _percent(recordings[0].handed_through_share)
    return [
        f"{extent} was only high-passed, as no human heart could be made out: the noise is too "
        "heavy, the rate given is wrong, or the heart is too fast for the model, as a mouse's is"
    ]


def _untrusted_share(recordings: Sequence[Figures]) -> float:
    sizes = [each.seconds * each.leads or 1e-9 for each in recordings]
    return sum(x.untrusted_share * n for x, n in zip(recordings, sizes, strict=True)) / sum(sizes)


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
