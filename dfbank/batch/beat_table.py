"""One table of beats for a lead, or for the leads of one heart."""

from collections.abc import Sequence

import numpy as np
import torch

from dfbank.api.analyse import analysis
from dfbank.io.recording import Channel
from dfbank.nn.base import Denoiser
from dfbank.quality.alert import THRESHOLD
from dfbank.runtime import engine
from dfbank.runtime.finding import finding
from dfbank.runtime.findings import findings
from dfbank.runtime.sources import as_source, stacked


def beat_table(
    leads: Sequence[Channel], model: Denoiser | None, device: torch.device, precision: str
) -> dict[str, np.ndarray]:
    """The columns of ``dfbank beats``, for leads of one rate and length.

    A beat is described by the first lead that is not flagged there, or else by the best.
    """
    source = stacked([as_source(lead.data, lead.fs) for lead in leads])
    operation = finding(model, device, precision, len(leads) > 1, ["alert"])
    (heart,) = findings(engine.run(operation, engine.cut(operation, source)))
    views, beats = [analysis(None, heart, lead) for lead in range(len(leads))], heart.beats.numpy()
    seconds = (beats / source.fs).astype(int)
    table = np.array([[x.low_band_share, x.ventricular, x.quality[seconds]] for x in views])
    best = table[:, 2].clip(max=THRESHOLD).argmax(0)
    share, ventricular, quality = table[best, :, np.arange(len(beats))].T
    return {
        "sample": beats,
        "time_s": beats / source.fs,
        "rr_s": np.where(np.isnan(heart.rr_s), np.nan, np.diff(beats, prepend=0) / source.fs),
        "low_band_share": share,
        "ventricular": ventricular,
        "quality": quality,
    }
