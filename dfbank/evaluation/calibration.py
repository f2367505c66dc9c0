"""Fit the numbers that turn a model's uncertainty head into its error and its quality flags."""

import numpy as np
import torch

from dfbank.evaluation.field.trust import LEVELS_DB, RIGHT_BELOW, WRONG_ABOVE
from dfbank.functional import add_noise
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.quality.trust import SECOND, Calibration
from dfbank.rates import FS
from dfbank.runtime.flags import assessment
from dfbank.transforms.framing import blocks
from dfbank.transforms.resample import rate_ratio, resample

# Twice the expected error is to cover this share of the samples.
COVERED = 0.95
MOST_MISJUDGED = 0.045
FEWEST_SECONDS = 100


@torch.no_grad()
def calibrate(model: PilotDenoiser, clean: np.ndarray, noise: np.ndarray, fs: float) -> Calibration:
    """From ``(strips, time)`` of validation data, at the levels of the ``trust`` protocol.

    The limit on the risk flags ``MOST_MISJUDGED`` of the right seconds, or more if it would then
    trust over that share of the wrong ones. With too few seconds of either kind, only the error
    is calibrated.
    """
    device, ratio = next(model.parameters()).device, rate_ratio(fs, FS)

    def ready(x: np.ndarray) -> torch.Tensor:
        return resample(torch.from_numpy(x).float().to(device), ratio)

    truth = ready(clean).repeat(len(LEVELS_DB), 1)
    noisy = torch.cat([ready(add_noise(clean, noise, level)) for level in LEVELS_DB])
    estimate = model.estimate(noisy)
    assert estimate.error is not None
    miss = estimate.clean - truth
    miss = miss - miss.mean(-1, keepdim=True)
    scale = np.quantile((miss.abs() / (2 * estimate.error)).nan_to_num().cpu().numpy(), COVERED)
    found = model.calibration._replace(error_scale=round(float(scale), 3))
    errors = blocks(miss.square(), SECOND).mean(-1) / truth.var(-1, keepdim=True)
    risk = assessment(noisy, estimate, model, found).risk.nan_to_num(torch.inf, torch.inf)
    wrong, right = (risk[x].cpu().numpy() for x in (errors > WRONG_ABOVE, errors < RIGHT_BELOW))
    if min(len(wrong), len(right)) < FEWEST_SECONDS:
        return found
    limit = min(
        np.quantile(right, 1 - MOST_MISJUDGED, method="lower"),
        np.quantile(wrong, MOST_MISJUDGED, method="lower"),
    )
    return found._replace(most_risk=round(float(limit), 3)) if np.isfinite(limit) else found
