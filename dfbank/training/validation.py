"""How a run is judged on the way. Each gives a row of figures whose ``score`` should rise."""

from collections.abc import Callable

import numpy as np

from dfbank.evaluation.field.gain import field
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.truth import truth
from dfbank.evaluation.metrics import add_noise, snr_db
from dfbank.evaluation.stress import LEVELS_DB, stress
from dfbank.evaluation.windows import WINDOW, Windows
from dfbank.rates import FS
from dfbank.training.examples.ventricular import synthetic_rhythm

Row = dict[str, float]
Validation = Callable[[Denoise], Row]

QUICK_HEARTS = 48
# The share of ventricular rhythms that must be kept, and what each tenth less costs in dB.
VENTRICULAR_TARGETS = {
    "vf_kept_p10": 0.85, "vf_in_noise_kept_p10": 0.7, "vf_paced_in_noise_kept_p10": 0.7,
}  # fmt: skip
COST_PER_TENTH = 2.0


def on_nstdb(windows: Windows) -> Validation:
    return lambda denoise: stress(lambda x: denoise(x, FS), windows)


def on_field(windows: Windows, material: Material) -> Validation:
    """Two thirds ``field`` and one third ``stress``, less a cost for lost ventricular rhythms."""
    quick = material.with_hearts(QUICK_HEARTS)

    def validate(denoise: Denoise) -> Row:
        row = {
            "field": field(denoise, quick)["score"],
            "stress": on_nstdb(windows)(denoise)["score"],
        }
        score = (2 * row["field"] + row["stress"]) / 3
        kept = truth(denoise, quick, names=list(VENTRICULAR_TARGETS)) if quick.ventricular else {}
        return row | kept | {"score": score - _cost(kept)}

    return validate


def on_own(hearts: np.ndarray, noise: np.ndarray, guards_rhythms: bool) -> Validation:
    """The gain on ``(windows, time)`` of the user's; perhaps less a cost for lost rhythms."""
    rng = np.random.default_rng(0)
    rhythms = np.array([synthetic_rhythm(WINDOW, rng).views[0] for _ in noise])

    def validate(denoise: Denoise) -> Row:
        gains = [snr_db(hearts, denoise(add_noise(hearts, noise, q), FS)) - q for q in LEVELS_DB]
        gain = float(np.mean(gains))
        if not guards_rhythms:
            return {"score": gain}
        output = denoise(add_noise(rhythms, noise, 6), FS)
        shares = (output * rhythms).sum(-1) / np.square(rhythms).sum(-1)
        kept = {"vf_in_noise_kept_p10": float(np.percentile(shares, 10))}
        return {"gain": gain} | kept | {"score": gain - _cost(kept)}

    return validate


def _cost(kept: Row) -> float:
    lost = sum(max(VENTRICULAR_TARGETS[name] - share, 0) for name, share in kept.items())
    return 10 * COST_PER_TENTH * lost
