"""Say what training on a user's noisy recordings has gained on those that were held out."""

import pandas as pd
from torch import nn

from dfbank.api.denoise import denoise
from dfbank.evaluation.statistics import Estimate
from dfbank.training.validation import OnOwn


def verdict(validation: OnOwn, trained: nn.Module, start: nn.Module | None) -> str:
    """Against the model that it started from, or without one, against the noisy input."""

    def gain(model: nn.Module) -> Estimate:
        gains = validation.gains(lambda x, fs: denoise(x.astype("float32"), fs, model))
        rows = pd.DataFrame({"seed": 0, "record": validation.sources, "value": gains})
        return Estimate.of(rows.dropna())

    change = gain(trained) if start is None else gain(trained) - gain(start)
    (low, high), count = change.interval, len(change.by_person)
    other = "the noisy input" if start is None else "the starting model"
    if validation.are_recordings:
        where = f"{count} held-out recordings"
    else:
        where = f"{count} held-out stretches, as too few whole recordings could be held out"
    interval = f"95% interval {low:+.2f} to {high:+.2f}" if count > 1 else "too few for an interval"
    said = f"Gain over {other}: {change.value:+.2f} dB ({interval}) on {where}."
    if low > 0:
        return said + " That says nothing of other people." * (not validation.are_recordings)
    advice = "Keep the starting model." if start is not None else "Train for longer, or use --init."
    return f"{said} {'Training made it worse' if high < 0 else 'That shows no gain'}. {advice}"
