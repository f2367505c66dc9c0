"""Tell ventricular from sinus beats by the two features of Afonso et al. (1996)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from dfbank.rates import FS
from dfbank.transforms.filterbank import FilterBank
from dfbank.transforms.highpass import highpass
from dfbank.transforms.sliding import sliding_mean, sliding_median

WEIGHTS_FILE = "classifier.json"
ENERGY_HALF_S = 0.05
BASELINE_HZ = 0.5


def low_band_share(bank: FilterBank, subbands: Tensor, length: int) -> Tensor:
    """At each sample, the energy within 50 ms of bands 0-2 together over that of bands 0-4.

    It is near 1 for a broad, rounded QRS. The baseline is taken out of band 0 first, or an
    offset would make every beat look broad.
    """
    low = highpass(subbands[:, :1], BASELINE_HZ * bank.hop / FS)
    energies = []
    for bands in (3, 5):
        kept = F.pad(torch.cat([low, subbands[:, 1:bands]], 1), (0, 0, 0, bank.bands - bands))
        energies.append(
            sliding_mean(bank.inverse(kept, length).square(), round(ENERGY_HALF_S * FS))
        )
    return energies[0] / energies[1].clamp(min=torch.finfo(subbands.dtype).tiny)


def beat_features(share: Tensor, rr_s: Tensor) -> Tensor:
    """``(beats, 4)`` inputs of the classifier from one signal's two features; RR may be NaN.

    Hearts and leads differ more than beat types do, so each feature also enters relative to
    the beats around it.
    """
    if not len(share):
        return share.new_zeros(0, 4)
    sharpness = ((1 - share).clamp(min=0) + 0.02).log()
    rr_s = torch.where(rr_s.isnan(), rr_s.nanmedian().nan_to_num(0.8), rr_s).clamp(0.2, 2.0)
    # In bigeminy half the beats are broad, so the sharper of each pair stands for the usual one.
    usual = sliding_median(torch.maximum(sharpness, sharpness.roll(1)), 30)
    earliness = (rr_s / sliding_mean(rr_s, 8)).log().clamp(max=0)
    return torch.stack([sharpness, sharpness - usual, rr_s.log(), earliness], -1)
