"""The ablation's figures."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor, nn

from dfbank.denoisers.registry import load
from dfbank.evaluation.comparison import Interval
from dfbank.rates import FS


def scores_figure(groups: dict[str, dict[str, Interval]]) -> Figure:
    """A bar for each method, coloured by its group."""
    figure = Figure(figsize=(8, 1 + 0.27 * sum(map(len, groups.values()))), layout="constrained")
    ax = figure.subplots()
    for label, group in groups.items():
        mean, low, high = np.transpose(list(group.values()))
        ax.barh(list(group), mean, xerr=[mean - low, high - mean], label=label)
    ax.invert_yaxis()
    ax.set_xlabel("Stress score in dB, with 95% intervals over records")
    ax.legend()
    return figure


def layers_figure() -> Figure:
    """What each paper's layer learned, drawn over where it started."""
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    axes = iter(figure.subplots(3, 3).flat)
    like, hertz = torch.zeros(1), np.fft.rfftfreq(512, 1 / FS)

    def draw(
        name: str, path: str, x: np.ndarray, title: str, xlabel: str, view: object = None
    ) -> Axes:
        ax = next(axes)
        for method, style in (
            (name, {"c": "0.65", "lw": 2}),
            (f"{name}-learned", {"c": "C0", "lw": 1}),
        ):
            part: nn.Module = load(method).get_submodule(path)
            values = part.window(like) if path == "stft" else part(like)  # type: ignore[operator]
            values = view(values) if callable(view) else values
            ax.plot(x, values.reshape(-1, len(x)).T, **style)  # type: ignore[arg-type]
        ax.set(title=f"{name}: {title}", xlabel=xlabel)
        return ax

    def responses(filters: Tensor) -> Tensor:
        return torch.fft.rfft(filters, 512).abs()

    def finest(filters: Tensor) -> Tensor:
        return responses(filters[0, :2])

    bands, levels = (np.arange(32) + 0.5) * FS / 64, np.arange(4, 0, -1)
    draw("filterbank", "outside", bands, "gain between complexes", "Hz")
    draw("filterbank", "inside", bands, "gain in the QRS", "Hz")
    draw(
        "filterbank", "bank.filters", hertz, "bands 0 to 3", "Hz", lambda f: responses(f[:4])
    ).set_xlim(0, 45)
    draw("wavelet-wiener", "pilot.k", levels, "threshold K", "Level").set_xticks(levels)
    draw("wavelet-wiener", "pilot.transform.filters", hertz, "pilot filters, level 1", "Hz", finest)
    draw("wavelet-wiener", "transform.filters", hertz, "Wiener filters, level 1", "Hz", finest)
    draw("wavelet-wiener", "noise_weight", levels, "noise weight", "Level").set_xticks(levels)
    draw("tf-wiener", "stft", (np.arange(64) - 32) * 1000 / FS, "window", "ms")
    draw("tf-wiener", "noise_weight", np.fft.rfftfreq(64, 1 / FS), "noise weight", "Hz")
    figure.suptitle("Grey: the paper's settings. Blue: learned.")
    return figure
