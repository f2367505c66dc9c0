"""The ``leads`` protocol: several leads of one heart under real twelve-lead noise.

Here ``denoise(x, fs)`` gets ``(people, leads, time)``, and may use the leads of each together.
"""

from collections.abc import Callable

import numpy as np

from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.people import LEAD_NAMES
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.field.truth import st_dips
from dfbank.evaluation.metrics import share_kept

LEVELS_DB = (-6, 0, 6)
TWO_LEADS = [LEAD_NAMES.index(name) for name in ("II", "V5")]
# None of these follows from the others. The first is the one that is spoilt or changed.
PROBE_LEADS = [LEAD_NAMES.index(name) for name in ("V5", "I", "II", "V2")]
PROBE_PEOPLE = 24
LIMB_LEADS_FROM_I_AND_II = np.array([[-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
FAULTS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "flat": lambda lead, _: np.zeros_like(lead),
    "missing": lambda lead, _: np.full_like(lead, np.nan),
    "saturated": lambda lead, _: np.clip(100 * lead, -5, 5),
    "noise": lambda _, noise: noise / noise.std(-1, keepdims=True),
}


def lead_gains(denoise: Denoise, material: Material) -> dict[str, float]:
    """The gain in dB on twelve leads and on two, and by how much II misses I + III at 0 dB."""
    ecgs, noise = material.twelve_leads.samples, _noise(material)
    twelve, output = _gains(denoise, ecgs, noise)
    two, _ = _gains(denoise, ecgs[:, TWO_LEADS], noise[:, TWO_LEADS])
    mismatch = (output[:, 0] + output[:, 2] - output[:, 1]).std(-1)
    return {
        "twelve": float(twelve.mean()),
        "two": float(two.mean()),
        "einthoven_uv": 1000 * float(np.median(mismatch)),
    }


def twelve_lead_gains(denoise: Denoise, material: Material) -> np.ndarray:
    """Each person's gain in dB on twelve leads."""
    return _gains(denoise, material.twelve_leads.samples, _noise(material))[0]


def lead_independence(denoise: Denoise, material: Material) -> dict[str, float]:
    """What one of four leads does to the other three, at 6 dB.

    ``bad_lead_loss_db`` is the most that they lose by a fault in it, against leaving it out.
    Of an ST dip in it alone, ``lone_st_kept`` stays there, and ``lone_st_spread`` is the mean
    share, of either sign, that shows in another.
    """
    few = material.twelve_leads.take(range(min(PROBE_PEOPLE, len(material.twelve_leads))))
    ecgs, noise = few.samples[:, PROBE_LEADS], _noise(material)[: len(few), PROBE_LEADS]
    noisy = _add(ecgs, noise, 6)

    def with_first(lead: np.ndarray) -> np.ndarray:
        return denoise(np.concatenate([lead[:, None], noisy[:, 1:]], axis=1), FIELD_FS)

    without = _snr_db(ecgs[:, 1:], denoise(noisy[:, 1:], FIELD_FS))
    faulty = [with_first(fault(noisy[:, 0], noise[:, 0]))[:, 1:] for fault in FAULTS.values()]
    dips = st_dips(few)
    change = with_first(noisy[:, 0] + dips) - with_first(noisy[:, 0])
    shares = share_kept(dips[:, None], change)
    return {
        "bad_lead_loss_db": without - float(np.min([_snr_db(ecgs[:, 1:], y) for y in faulty])),
        "lone_st_kept": float(shares[:, 0].mean()),
        "lone_st_spread": float(np.abs(shares[:, 1:]).mean()),
    }


def _gains(denoise: Denoise, ecgs: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's mean gain over the levels, and the output at 0 dB."""
    outputs = {level: denoise(_add(ecgs, noise, level), FIELD_FS) for level in LEVELS_DB}
    gains = [_snrs_db(ecgs, output) - level for level, output in outputs.items()]
    return np.mean(gains, 0), outputs[0]


def _noise(material: Material) -> np.ndarray:
    """Twelve leads for each person, of which III to aVF follow from I and II as a heart's do."""
    noise = material.twelve_lead_noise.spread(len(material.twelve_leads)).samples
    limbs = LIMB_LEADS_FROM_I_AND_II @ noise[:, :2]
    return np.concatenate([noise[:, :2], limbs, noise[:, 6:]], axis=1)


def _add(ecgs: np.ndarray, noise: np.ndarray, level_db: float) -> np.ndarray:
    """The noise is scaled as a whole, so its leads keep their unequal strengths."""
    scale = np.sqrt(ecgs.var(-1).sum(-1) / noise.var(-1).sum(-1)) * 10 ** (-level_db / 20)
    return ecgs + scale[:, None, None] * noise


def _snr_db(ecgs: np.ndarray, output: np.ndarray) -> float:
    return float(_snrs_db(ecgs, output).mean())


def _snrs_db(ecgs: np.ndarray, output: np.ndarray) -> np.ndarray:
    """For each person, the SNR of their leads taken together."""
    return 10 * np.log10(ecgs.var(-1).sum(-1) / (output - ecgs).var(-1).sum(-1))
