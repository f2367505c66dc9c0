"""``analyse``: beats, their kinds and the noise alert, for any array at any rate."""

import math
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.api.detect_beats import mark_beats
from dfbank.beats import classifier
from dfbank.beats.detector import BeatDetector
from dfbank.beats.logistic import Logistic
from dfbank.quality import alert
from dfbank.quality.spans import spans
from dfbank.rates import FS
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.devices import Device
from dfbank.runtime.leads import Leads
from dfbank.runtime.models import MethodLike


@dataclass(frozen=True)
class Analysis:
    """What one pass through the filter bank finds in a signal, as arrays or tensors like it.

    Attributes:
        beats: sample indices of the R peaks.
        rr_s: time since the previous beat; NaN for the first, and across missing samples.
        low_band_share: share of each QRS's energy below 16.9 Hz; near 1 for a broad one.
        ventricular: probability that each beat is ventricular.
        quality: for each second, from 0 (noise) to 1 (clean).
        flagged: for ``noise``, ``flat``, ``clipped`` and ``missing``, the ``(spans, 2)`` first
            samples and ends of what not to trust. The last three set a second's quality to 0.
    """

    beats: Any
    rr_s: Any
    low_band_share: Any
    ventricular: Any
    quality: Any
    flagged: dict[str, Any]


def analyse(
    x: ArrayLike | Tensor, fs: float, method: MethodLike = "filterbank", *, device: Device = None
) -> Any:
    """Detect and classify beats and raise the noise alert, all from one subband analysis.

    Another ``method``, as for ``detect_beats``, supplies the beats instead.
    Returns an ``Analysis``, or nested lists of them for more than one signal.
    """
    leads = Leads(x, fs, device, method == "filterbank")
    target, length = leads.signals.device, leads.signals.shape[-1]
    detector = BeatDetector().to(target)
    subbands = detector.subbands(leads.signals)
    if method == "filterbank":
        marks = detector.detect(leads.signals, subbands)
    else:
        marks = mark_beats(leads, method, device)
    shares = classifier.low_band_share(detector.bank, subbands, length).to(leads.rows.device)
    scores = alert.NoiseAlert().to(target).quality(subbands, length).to(leads.rows.device)
    model = Logistic("dfbank.beats", classifier.WEIGHTS_FILE)

    results, (second, scored) = [], _seconds(leads)
    for index, (beats, peaks) in enumerate(leads.beats(marks)):
        row, share = leads.rows[index], shares[index, peaks]
        missing = (~row.isfinite()).cumsum(0)[beats]
        rr_s = torch.where(missing.diff() == 0, beats.diff() / leads.fs, torch.nan)
        rr_s = F.pad(rr_s, (1, 0), value=torch.nan)[: len(beats)]
        ventricular = model(classifier.beat_features(share, rr_s))
        quality, flags = _alert(row, leads.fs, second, scores[index, scored])
        flagged = {reason: as_type_of(x, spans(flag)) for reason, flag in flags.items()}
        values = {
            "beats": beats,
            "rr_s": rr_s,
            "low_band_share": share,
            "ventricular": ventricular,
            "quality": quality,
        }
        results.append(
            Analysis(**{k: as_type_of(x, v) for k, v in values.items()}, flagged=flagged)
        )
    return nest(results, leads.shape)


def _seconds(leads: Leads) -> tuple[Tensor, Tensor]:
    """The true second of each sample, and for each of those the scores' own, which drifts."""
    length, device = leads.rows.shape[-1], leads.rows.device
    starts = [math.ceil(second * leads.fs) for second in range(int((length - 1) / leads.fs) + 1)]
    first = torch.tensor(starts, device=device)
    second = torch.bucketize(torch.arange(length, device=device), first, right=True) - 1
    middle = (first + round(leads.fs / 2)).clamp(max=length - 1)
    return second, leads.positions()[middle] // round(FS)


def _alert(
    row: Tensor, fs: float, second: Tensor, quality: Tensor
) -> tuple[Tensor, dict[str, Tensor]]:
    """The flags, and the quality of each second with the faults among them counted."""
    flat = alert.flat(row, fs)
    faults = {
        "flat": flat,
        "clipped": alert.clipped(row, fs) & ~flat,
        "missing": ~row.isfinite(),
    }
    flags = {"noise": (quality < alert.THRESHOLD)[second], **faults}
    quality[second[faults["flat"] | faults["clipped"] | faults["missing"]]] = 0
    return quality, flags
