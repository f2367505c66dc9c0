"""Calibrate dfbank/quality/trust.py on the validation twin, and draw the reliability curve.

The model runs once. Each table varies one number and keeps the others as they are. Flat and
clipped spans are not looked for, so `dfbank evaluate --protocol trust` may differ a little.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

import dfbank
from dfbank.api.enhance import Enhancement
from dfbank.denoisers.networks.pilot import Estimate, PilotDenoiser
from dfbank.evaluation.experiment import Experiment
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.field.strips import FIELD_FS, STRIP
from dfbank.evaluation.field.trust import LEVELS_DB, noisy_hearts, trust
from dfbank.quality.trust import CALIBRATION
from dfbank.rates import FS
from dfbank.runtime.models import check_judges
from dfbank.runtime.verdicts import verdicts
from dfbank.transforms.resample import rate_ratio, resample

RANGES = {
    "error_scale": (0.8, 0.9, 1.0, 1.1, 1.2),
    "most_risk": (0.2, 0.24, 0.27, 0.3, 0.35),
    "doubt_weight": (0.0, 1.0, 3.0, 5.0),
    "beat_weight": (0.0, 10.0, 20.0, 40.0),
    "run_probability": (0.12, 0.2, 0.35, 0.5),
}
RATIO = rate_ratio(FIELD_FS, FS)
BINS = 12


class Replay:
    """Stands in for ``dfbank.enhance`` under any numbers, and remembers what the model said."""

    def __init__(self, model: PilotDenoiser) -> None:
        self.model = model
        self.known: dict[int, tuple[Estimate, Tensor]] = {}

    def __call__(self, x: np.ndarray, fs: float, numbers: dict[str, float]) -> Enhancement:
        if (key := hash(x.tobytes())) not in self.known:
            estimate = self.model.assess(resample(torch.from_numpy(x).float(), RATIO))
            self.known[key] = estimate, resample(estimate.clean, 1 / RATIO)
        estimate, clean = self.known[key]
        index = torch.arange(STRIP) * RATIO.numerator // RATIO.denominator
        found = verdicts(estimate, self.model.caution, **numbers)
        held = {name: values[:, index].numpy() for name, values in found.items()}
        error = CALIBRATION._replace(**numbers).error_scale * held["error"]
        return Enhancement(clean.numpy(), error, ~held["unsure"], held["ventricular_run"], None)


def reliability(replay: Replay, material: Material) -> Iterator[np.ndarray]:
    """For each level, the expected and the true error in µV, in bins of equally many samples."""
    for noisy in noisy_hearts(material):
        result = replay(noisy, FIELD_FS, {})
        miss = result.clean - material.hearts.samples
        pairs = np.stack([result.error, miss - miss.mean(-1, keepdims=True)]).reshape(2, -1)
        bins = np.array_split(pairs[:, pairs[0].argsort()], BINS, -1)
        yield 1000 * np.sqrt([np.square(each).mean(-1) for each in bins]).T


def draw(replay: Replay, material: Material) -> Figure:
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    ax = figure.subplots()
    for level, (expected, true) in zip(LEVELS_DB, reliability(replay, material), strict=True):
        ax.loglog(expected, true, "o-", ms=3, label=f"{level} dB")
    ax.axline((100, 100), (200, 200), color="0.5", ls="--", lw=1, label="Exact")
    ax.set(xlabel="Expected error, µV rms", ylabel="True error, µV rms", aspect="equal")
    ax.grid(alpha=0.3)
    ax.legend(title="SNR of the input")
    return figure


def main() -> None:
    experiment = Experiment(__file__, __doc__, method="enhancer", hearts="128")
    check_judges(model := dfbank.load(experiment.options.method))
    assert isinstance(model, PilotDenoiser)
    material = read_material(experiment.data, "validation")
    material, replay = material.with_hearts(int(experiment.options.hearts)), Replay(model)
    for name, values in RANGES.items():
        changes = [{name: each} for each in values]
        rows = [each | trust(partial(replay, numbers=each), material) for each in changes]
        title = f"{name}, now {getattr(CALIBRATION, name)}"
        experiment.table(title, list(rows[0]), [list(row.values()) for row in rows])
    experiment.save(draw(replay, material))


if __name__ == "__main__":
    try:
        main()
    except dfbank.DfbankError as error:
        raise SystemExit(str(error)) from error
