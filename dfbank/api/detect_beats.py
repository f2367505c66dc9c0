"""``detect_beats``: the R peaks of any array at any rate."""

from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from dfbank.beats.detector import BeatDetector
from dfbank.beats.peaks import mark_peaks
from dfbank.catalogue import DEFAULT_DETECTOR, DETECTORS, check_detector
from dfbank.denoisers.networks.pilot import PilotDenoiser
from dfbank.errors import DfbankError
from dfbank.runtime.arrays import as_type_of, nest
from dfbank.runtime.devices import Device
from dfbank.runtime.leads import Leads
from dfbank.runtime.models import MethodLike, place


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
    leads = Leads(x, fs, device, method == "filterbank")
    marks = mark_beats(leads, method, device)
    return nest([as_type_of(x, beats) for beats, _ in leads.beats(marks)], leads.shape)


@torch.no_grad()
def mark_beats(leads: Leads, method: MethodLike, device: Device) -> Tensor:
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
