"""Pictures of what a method did."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes


def before_after(
    axes: Sequence[Axes],
    noisy: np.ndarray,
    clean: np.ndarray,
    fs: float,
    reference: np.ndarray | None = None,
    unit: str = "mV",
) -> Sequence[Axes]:
    """Draw one lead on two axes, each trace about its mean, and the true signal if it is known."""
    time = np.arange(len(noisy)) / fs
    for ax, trace, title in zip(axes, (noisy, clean), ("Before", "After"), strict=True):
        if reference is not None:
            ax.plot(time, reference - np.nanmean(reference), "tab:orange", lw=1.6, label="True")
        ax.plot(time, trace - np.nanmean(trace), "black", lw=0.7, label=title)
        ax.set(title=title, ylabel=unit, xlim=(0, len(time) / fs))
        ax.grid(alpha=0.3)
        if reference is not None:
            ax.legend(loc="upper right", ncols=2)
    axes[-1].set_xlabel("Seconds")
    return axes
