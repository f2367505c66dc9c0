"""``heart_rate``: the rate of someone who moves, for any array at any rate."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from torch import Tensor

from dfbank.denoisers.papers.motion_wiener import MotionWiener
from dfbank.denoisers.registry import build
from dfbank.quality.heart_rate import INTERVALS, beats_per_minute
from dfbank.quality.spans import spans
from dfbank.runtime.arrays import as_acceleration, as_type_of, nest
from dfbank.runtime.devices import Device
from dfbank.runtime.leads import Leads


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


def heart_rate(
    x: ArrayLike | Tensor,
    fs: float,
    acceleration: ArrayLike | Tensor | None = None,
    acceleration_fs: float | None = None,
    *,
    intervals: int = INTERVALS,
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
    leads = Leads(x, fs, device)
    layer = build("motion-wiener", False, **settings).to(leads.signals.device)
    assert isinstance(layer, MotionWiener)
    motion = as_acceleration(acceleration, acceleration_fs, leads.fs, leads.ratio)
    clean, discards = layer.enhance(leads.signals.reshape(*leads.shape, -1), **motion)
    discards = leads.at_own_rate(discards.reshape(leads.signals.shape)) | ~leads.rows.isfinite()
    marks = layer.detector(clean).reshape(leads.signals.shape)
    results = [
        HeartRate(
            beats=as_type_of(x, beats),
            bpm=as_type_of(x, beats_per_minute(beats, leads.fs, discarded, intervals)),
            discarded=as_type_of(x, spans(discarded)),
            discarded_share=int(discarded.sum()) / len(discarded),
        )
        for (beats, _), discarded in zip(leads.beats(marks), discards, strict=True)
    ]
    return nest(results, leads.shape)
