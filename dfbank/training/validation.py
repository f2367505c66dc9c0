"""How a run is validated. Each way gives a row of figures, in which a higher ``score`` wins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import nn

from dfbank.api.denoise import denoise
from dfbank.data.databases.qt import NoisyBeats
from dfbank.data.variations.ventricular import synthetic_rhythm
from dfbank.evaluation.calibration import calibrate
from dfbank.evaluation.field.gain import field
from dfbank.evaluation.field.material import Material
from dfbank.evaluation.field.probe import Denoise
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.field.truth import truth
from dfbank.evaluation.qt import qt_measures
from dfbank.evaluation.stress import LEVELS_DB, stress
from dfbank.evaluation.windows import Windows
from dfbank.functional import add_noise
from dfbank.metrics import snr
from dfbank.quality.trust import Calibration
from dfbank.rates import FS

Row = dict[str, float]

QUICK_STRIPS = 48
# The share of ventricular rhythms that must be kept, and what each tenth less costs in dB.
VENTRICULAR_TARGETS = {
    "vf_kept_p10": 0.85, "vf_in_noise_kept_p10": 0.7, "vf_paced_in_noise_kept_p10": 0.7,
}  # fmt: skip
COST_PER_TENTH = 2.0


class Validation:
    def __call__(self, model: nn.Module) -> Row:
        return self.scores(lambda x, fs: denoise(x.astype("float32"), fs, model))

    def scores(self, method: Denoise) -> Row:
        raise NotImplementedError

    def calibration(self, model: Any) -> Calibration | None:
        """Fit the calibration of a model with an uncertainty head; None if this data cannot."""
        return None


@dataclass
class OnQT(Validation):
    beats: NoisyBeats

    def scores(self, method: Denoise) -> Row:
        row = qt_measures(lambda x: method(x, FS), self.beats).figures
        return row | {"score": -10 * float(np.log10(row["ssd"]))}


@dataclass
class OnNSTDB(Validation):
    windows: Windows

    def scores(self, method: Denoise) -> Row:
        return stress(lambda x: method(x, FS), self.windows).figures

    def calibration(self, model: Any) -> Calibration | None:
        return calibrate(model, self.windows.reference, self.windows.noise["mix"], FS)


@dataclass
class OnField(Validation):
    """Two thirds ``field`` and one third ``stress``, less a cost for lost ventricular rhythms."""

    windows: Windows
    material: Material

    def scores(self, method: Denoise) -> Row:
        quick = self.material.with_ecgs(QUICK_STRIPS)
        row = {
            "field": field(method, quick)["score"],
            "stress": OnNSTDB(self.windows).scores(method)["score"],
        }
        score = (2 * row["field"] + row["stress"]) / 3
        kept = truth(method, quick, names=list(VENTRICULAR_TARGETS)).figures
        return row | kept | {"score": score - _cost(kept)}

    def calibration(self, model: Any) -> Calibration | None:
        clean = self.material.ecgs.samples
        return calibrate(model, clean, self.material.mixed_noise(len(clean)), FIELD_FS)


@dataclass
class OnOwn(Validation):
    """The gain on the user's ``(windows, time)`` at 360 Hz.

    With ``guards_rhythms``, the score falls if synthetic ventricular rhythms are lost in the noise.
    ``sources`` says which recording each window comes from, or unless ``are_recordings``, which
    stretch. It is None for a window whose recording was also trained on.
    """

    clean: np.ndarray
    noise: np.ndarray
    guards_rhythms: bool
    sources: Sequence[str | None] = ()
    are_recordings: bool = False

    def gains(self, method: Denoise) -> np.ndarray:
        """Each window's, in dB."""
        clean, noise = self.clean, self.noise
        return np.mean(
            [snr(method(add_noise(clean, noise, q), FS), clean) - q for q in LEVELS_DB], 0
        )

    def scores(self, method: Denoise) -> Row:
        gain, noise, rng = float(self.gains(method).mean()), self.noise, np.random.default_rng(0)
        if not self.guards_rhythms:
            return {"score": gain}
        rhythms = np.array([synthetic_rhythm(len(each), rng).views[0] for each in noise])
        output = method(add_noise(rhythms, noise, 6), FS)
        shares = (output * rhythms).sum(-1) / np.square(rhythms).sum(-1)
        kept = {"vf_in_noise_kept_p10": float(np.percentile(shares, 10))}
        return {"gain": gain} | kept | {"score": gain - _cost(kept)}

    def calibration(self, model: Any) -> Calibration | None:
        return calibrate(model, self.clean, self.noise, FS)


def _cost(kept: Row) -> float:
    lost = sum(max(VENTRICULAR_TARGETS[name] - share, 0) for name, share in kept.items())
    return 10 * COST_PER_TENTH * lost
