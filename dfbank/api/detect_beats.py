"""``detect_beats``: the R peaks of any array at any rate."""

from typing import Any

from dfbank.catalogue import DEFAULT_DETECTOR
from dfbank.runtime import engine
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.collectors import by_track
from dfbank.runtime.devices import Device, Precision
from dfbank.runtime.finding import finding
from dfbank.runtime.heartbeats import BeatList
from dfbank.runtime.models import MethodLike, place_detector
from dfbank.runtime.sources import Signals, as_source


def detect_beats(
    x: Signals,
    fs: float,
    method: MethodLike = DEFAULT_DETECTOR,
    *,
    joint: bool = False,
    device: Device = None,
    precision: Precision = "float32",
) -> Any:
    """The sample indices of the R peaks, as an array or a tensor like ``x``.

    ``method`` is ``filterbank`` for Afonso's detector, or an enhancer's name, checkpoint or module
    to use its beat head. For several signals, ``(..., time)``, the result is nested lists.
    No beat is placed on a sample that is not finite.

    With ``joint``, ``x`` is ``(..., leads, time)``, and the leads of each heart give one list.
    A beat then needs a finite sample in any one of them.
    """
    source = as_source(x, fs)
    model, target = place_detector(method, device, source.device)
    operation = finding(model, target, precision, joint, beats_only=True)
    tracks = by_track(engine.run(operation, engine.cut(operation, source)), BeatList)
    beats = [each for track in tracks for each in track.beats()]
    return nest([as_type_of(x, each) for each in beats], source.shape[: -2 if joint else -1])
