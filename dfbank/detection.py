"""Beats, their kinds, the noise alert and the heart rate, for any array at any rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.beats import classifier
from dfbank.beats.detector import BeatDetector
from dfbank.beats.logistic import Logistic
from dfbank.beats.peaks import mark_peaks
from dfbank.catalogue import DEFAULT_DETECTOR, DETECTORS, check_detector
from dfbank.denoisers.base import standardise
from dfbank.denoisers.motion_wiener import MotionWiener
from dfbank.denoisers.pilot import PilotDenoiser
from dfbank.denoisers.registry import build
from dfbank.devices import Device, check_device
from dfbank.errors import DfbankError
from dfbank.inference import MethodLike, place
from dfbank.quality import alert
from dfbank.quality.heart_rate import beats_per_minute
from dfbank.quality.spans import spans
from dfbank.rates import FS, check_rate
from dfbank.signals import as_acceleration, as_tensor, fill_gaps, like, nest
from dfbank.transforms.resample import at_own_rate, half_length, rate_ratio, resample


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


@dataclass(frozen=True)
class HeartRate:
    """The heart rate of a signal recorded in motion, as arrays or tensors like it.

    Attributes:
        beats: sample indices of the R peaks, those in discarded spans included.
        bpm: the rate at each; -1 in a discarded span, and at the first beat after one.
        discarded: the ``(spans, 2)`` first samples and ends of what is discarded or missing.
        discarded_share: their share of the signal.
    """

    beats: Any
    bpm: Any
    discarded: Any
    discarded_share: float


def detect_beats(
    x: ArrayLike | Tensor,
    fs: float,
    method: MethodLike = DEFAULT_DETECTOR,
    *,
    device: Device = None,
) -> Any:
    """The sample indices of the R peaks, as an array or a tensor like ``x``.

    ``method`` is ``filterbank`` for Afonso's detector, or an enhancer, by name, checkpoint or
    module, for its beat head. For more than one signal, ``(..., time)``, the result is
    nested lists of them. No beat is placed on a sample that is not finite.
    """
    leads = _Leads(x, fs, device, method == "filterbank")
    marks = _marks(leads, method, device)
    return nest([like(x, beats) for beats, _ in leads.beats(marks)], leads.shape)


def analyse(
    x: ArrayLike | Tensor, fs: float, method: MethodLike = "filterbank", *, device: Device = None
) -> Any:
    """Detect and classify beats and raise the noise alert, all from one subband analysis.

    Another ``method``, as for ``detect_beats``, supplies the beats instead.
    Returns an ``Analysis``, or nested lists of them for more than one signal.
    """
    leads = _Leads(x, fs, device, method == "filterbank")
    target, length = leads.signals.device, leads.signals.shape[-1]
    detector = BeatDetector().to(target)
    subbands = detector.subbands(leads.signals)
    if method == "filterbank":
        marks = detector.detect(leads.signals, subbands)
    else:
        marks = _marks(leads, method, device)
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
        flagged = {reason: like(x, spans(flag)) for reason, flag in flags.items()}
        values = {
            "beats": beats,
            "rr_s": rr_s,
            "low_band_share": share,
            "ventricular": ventricular,
            "quality": quality,
        }
        results.append(Analysis(**{k: like(x, v) for k, v in values.items()}, flagged=flagged))
    return nest(results, leads.shape)


def heart_rate(
    x: ArrayLike | Tensor,
    fs: float,
    acceleration: ArrayLike | Tensor | None = None,
    acceleration_fs: float | None = None,
    *,
    intervals: int = 4,
    device: Device = None,
    **settings: Any,
) -> Any:
    """Li's chain: divide by motion state, filter what is kept, detect beats, take the rate.

    Args:
        x: an ECG ``(..., time)``.
        fs: its sampling rate.
        acceleration: ``(3, time)`` in g over the same span, with or without gravity. Without
            it, the noise alert says where there is motion.
        acceleration_fs: its rate, if that is not ``fs``.
        intervals: RR intervals that each rate is taken over.
        device: where to compute.
        settings: those of ``motion-wiener``.

    Returns:
        A ``HeartRate``, or nested lists of them for more than one signal.
    """
    leads = _Leads(x, fs, device)
    layer = build("motion-wiener", False, **settings).to(leads.signals.device)
    assert isinstance(layer, MotionWiener)
    motion = as_acceleration(acceleration, acceleration_fs, leads.fs, leads.ratio)
    clean, discards = layer.enhance(leads.signals.reshape(*leads.shape, -1), **motion)
    discards = leads.at_own_rate(discards.reshape(leads.signals.shape)) | ~leads.rows.isfinite()
    marks = layer.detector(clean).reshape(leads.signals.shape)
    results = [
        HeartRate(
            beats=like(x, beats),
            bpm=like(x, beats_per_minute(beats, leads.fs, discarded, intervals)),
            discarded=like(x, spans(discarded)),
            discarded_share=int(discarded.sum()) / len(discarded),
        )
        for (beats, _), discarded in zip(leads.beats(marks), discards, strict=True)
    ]
    return nest(results, leads.shape)


class _Leads:
    """A caller's signals as ``rows`` at their own rate, and as finite ``signals`` at 360 Hz.

    ``is_brief`` makes those as a stream would, without looking far ahead.
    """

    def __init__(
        self, x: ArrayLike | Tensor, fs: float, device: Device, is_brief: bool = False
    ) -> None:
        self.fs, samples = check_rate(fs), as_tensor(x).detach()
        self.shape, self.rows = samples.shape[:-1], samples.reshape(-1, samples.shape[-1])
        self.ratio: Fraction = rate_ratio(self.fs, FS)
        target = samples.device if device is None else check_device(device)
        signals = standardise(fill_gaps(self.rows, is_brief))[0].float().to(target)
        self.signals = resample(signals, self.ratio, half_length(self.ratio, is_brief))

    def beats(self, marks: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """For each row, the marks that lie on finite samples: at its own rate, and at 360 Hz."""
        for row, marked in zip(self.rows, marks.to(self.rows.device), strict=True):
            peaks = marked.nonzero()[:, 0]
            beats = at_own_rate(peaks, self.ratio).clamp(max=len(row) - 1)
            is_known = row[beats].isfinite()
            yield beats[is_known], peaks[is_known]

    def positions(self) -> Tensor:
        """For each sample of a row, the one at 360 Hz that it falls in."""
        up, down = self.ratio.as_integer_ratio()
        return torch.arange(self.rows.shape[-1], device=self.rows.device) * up // down

    def at_own_rate(self, flags: Tensor) -> Tensor:
        return flags.to(self.rows.device)[..., self.positions()]


@torch.no_grad()
def _marks(leads: _Leads, method: MethodLike, device: Device) -> Tensor:
    if method == "filterbank":
        return BeatDetector().to(leads.signals.device)(leads.signals)
    source = method if isinstance(method, nn.Module) else check_detector(method)
    model, target = place(source, device, leads.signals)
    if not isinstance(model, PilotDenoiser):
        raise DfbankError(
            f"only the enhancers have a beat head: choose from {', '.join(DETECTORS)}"
        )
    signals = leads.signals.to(target)
    return mark_peaks(signals, *model.estimate(signals))


def _seconds(leads: _Leads) -> tuple[Tensor, Tensor]:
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
