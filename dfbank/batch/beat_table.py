"""One table of beats for a lead, or for the leads of one heart."""

from collections.abc import Sequence

import numpy as np
import torch

from dfbank.api.analyse import analyses
from dfbank.io.recording import Channel
from dfbank.nn.base import Denoiser
from dfbank.quality.alert import THRESHOLD
from dfbank.runtime import engine, operations
from dfbank.runtime.sources import as_source, stacked


def beat_table(
    leads: Sequence[Channel], model: Denoiser | None, device: torch.device, precision: str
) -> dict[str, np.ndarray]:
    """The columns of ``dfbank beats``, for leads of one rate and length.

    A beat is described by the first lead that is not flagged there, or else by the best.
    """
    source = stacked([as_source(lead.data, lead.fs) for lead in leads])
    operation = operations.analysing(model, device, precision, joint=len(leads) > 1)
    found = list(analyses(None, source, engine.run(operation, engine.cut(operation, source))))
    beats = np.unique(np.concatenate([each.beats for each in found]))
    table = np.full((4, len(leads), len(beats)), np.nan, found[0].low_band_share.dtype)
    for row, each in enumerate(found):
        quality = each.quality[(each.beats / source.fs).astype(int)]
        places = np.searchsorted(beats, each.beats)
        table[:, row, places] = each.rr_s, each.low_band_share, each.ventricular, quality
    best = np.nan_to_num(table[3], nan=-1).clip(max=THRESHOLD).argmax(0)
    share, ventricular, quality = table[1:, best, np.arange(len(beats))]
    return {
        "sample": beats,
        "time_s": beats / source.fs,
        "rr_s": np.fmin.reduce(table[0]),  # known if any lead has no gap since the last beat
        "low_band_share": share,
        "ventricular": ventricular,
        "quality": quality,
    }
