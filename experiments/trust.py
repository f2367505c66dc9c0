"""Show on validation data what each number of a model's calibration does, and its reliability.

`dfbank train` fits `error_scale` and `most_risk` itself. Each table here varies one number and
keeps the others as the checkpoint has them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.evaluation.field.material import Material, read_material
from dfbank.evaluation.field.strips import FIELD_FS
from dfbank.evaluation.field.trust import LEVELS_DB, noisy_ecgs, trust
from dfbank.nn import Denoiser

FACTORS = (0.5, 0.8, 1.0, 1.25, 2.0)
BINS = 12


def reliability(model: Denoiser, material: Material) -> Iterator[np.ndarray]:
    """For each level, the expected and the true error in µV, in bins of equally many samples."""
    for noisy in noisy_ecgs(material):
        result = dfbank.enhance(noisy, FIELD_FS, model)
        miss = result.clean - material.ecgs.samples
        pairs = np.stack([result.error, miss - miss.mean(-1, keepdims=True)]).reshape(2, -1)
        bins = np.array_split(pairs[:, pairs[0].argsort()], BINS, -1)
        yield 1000 * np.sqrt([np.square(each).mean(-1) for each in bins]).T


def draw(model: Denoiser, material: Material) -> Figure:
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    ax = figure.subplots()
    for level, (expected, true) in zip(LEVELS_DB, reliability(model, material), strict=True):
        ax.loglog(expected, true, "o-", ms=3, label=f"{level} dB")
    ax.axline((100, 100), (200, 200), color="0.5", ls="--", lw=1, label="Exact")
    ax.set(xlabel="Expected error, µV rms", ylabel="True error, µV rms", aspect="equal")
    ax.grid(alpha=0.3)
    ax.legend(title="SNR of the input")
    return figure


def main() -> None:
    experiment = Experiment(__file__, __doc__, method="enhancer", strips="64")
    model = dfbank.load(experiment.options.method)
    material = read_material(experiment.data, "validation")
    material = material.with_ecgs(int(experiment.options.strips))
    experiment.save(draw(model, material))
    stored = model.calibration
    for name, value in stored._asdict().items():
        rows = []
        for factor in FACTORS:
            model.calibration = stored._replace(**{name: factor * value})
            figures = trust(partial(dfbank.enhance, method=model), material)
            rows.append({name: factor * value} | figures)
        experiment.table(f"{name}, now {value}", list(rows[0]), [[*x.values()] for x in rows])


if __name__ == "__main__":
    try:
        main()
    except dfbank.DfbankError as error:
        raise SystemExit(str(error)) from error
