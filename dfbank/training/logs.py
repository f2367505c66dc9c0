"""A run's log: a table, a picture of its curves, and TensorBoard's files if that is installed."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from matplotlib.figure import Figure

from dfbank.files import staged

LOG_FILE = "metrics.csv"
CURVES_FILE = "curves.png"
# A curve of the training steps is also drawn as a moving mean over this share of them.
SMOOTHING = 0.03


def make_loggers(folder: Path) -> list[Logger]:
    loggers: list[Logger] = [CSVLogger(folder, name="", version="")]
    if find_spec("tensorboard"):
        loggers.append(TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False))
    return loggers


def read_log(folder: Path) -> pd.DataFrame:
    with suppress(OSError, ValueError):
        return pd.read_csv(folder / LOG_FILE, on_bad_lines="skip")
    return pd.DataFrame({"step": []})


def logged_rows(folder: Path, last_step: int) -> list[tuple[dict[str, float], int]]:
    """The rows up to a step, for a resumed run's CSV logger, which starts its file afresh."""
    rows = (row.dropna().to_dict() for _, row in read_log(folder).iterrows())
    return [(row, step) for row in rows if (step := int(row.pop("step"))) <= last_step]


def draw_curves(folder: Path) -> None:
    """The loss, and the gains and scores in dB."""
    table = read_log(folder)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = {"Loss": ("loss",), "dB": ("gain", "score", "field", "stress")}
    for ax, (label, endings) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for name in (name for name in table if name.endswith(endings)):
            curve = table.set_index("step")[name].dropna()
            if name.startswith("train"):
                mean = curve.rolling(int(SMOOTHING * len(curve)) + 1, 1, center=True).mean()
                (line,) = ax.plot(mean, marker="." * (len(curve) == 1), label=name)
                ax.plot(curve, color=line.get_color(), alpha=0.2, lw=0.7)
            else:
                ax.plot(curve, "o-", ms=4, label=name)
        ax.set(xlabel="Step", ylabel=label)
        ax.grid(alpha=0.3)
        if ax.lines:
            ax.legend()
    with staged(folder) as scratch:
        figure.savefig(scratch / CURVES_FILE, dpi=90)
