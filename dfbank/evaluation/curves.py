"""Draw a summary."""

import math
from collections.abc import Hashable
from typing import Any

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dfbank.evaluation.scores import GAIN

MARKERS = "osD^v<>PX*h"
PANELS_IN_A_ROW = 4


def draw(summary: pd.DataFrame) -> Figure:
    """Curves over ``snr_db`` if the summary has that column, and else a dot for each method."""
    table = summary.reset_index().rename(columns={GAIN: "value"})
    table = table.assign(measure=table.get("measure", GAIN)).dropna(subset="value")
    has_levels = "snr_db" in table
    table = table.dropna(subset="snr_db") if has_levels else table
    methods = list(dict.fromkeys(table["method"]))
    panels = list(table.groupby(["protocol", "measure"], sort=False))
    columns = min(len(panels), PANELS_IN_A_ROW) or 1
    lines = math.ceil(len(panels) / columns) or 1
    height = max(3.6, 0.23 * len(methods)) if has_levels else 1.0 + 0.24 * len(methods)
    figure = Figure(figsize=(2 + 3.6 * columns, height * lines), layout="constrained")
    axes = figure.subplots(lines, columns, squeeze=False, sharey=not has_levels).flatten()
    for ax, (key, panel) in zip(axes, panels, strict=False):
        (_curves if has_levels else _dots)(ax, panel, methods, key)
        ax.grid(alpha=0.3)
    for ax in axes[len(panels) :]:
        ax.remove()
    if has_levels and panels:
        handles = {line.get_gid(): line for ax in figure.axes for line in ax.lines}
        labels = [_verbatim(name) for name in handles]
        figure.legend(list(handles.values()), labels, loc="outside right upper", frameon=False)
    return figure


def _curves(ax: Axes, panel: pd.DataFrame, methods: list[str], key: Any) -> None:
    for name, curve in panel.sort_values("snr_db", kind="stable").groupby("method", sort=False):
        place = methods.index(name)
        colour, marker = colormaps["tab10"](place % 10), MARKERS[place % len(MARKERS)]
        dashes = ("-", "--", ":")[place // 10 % 3]
        ax.plot(curve["snr_db"], curve["value"], dashes, c=colour, marker=marker, ms=4, gid=name)
        ax.fill_between(curve["snr_db"], curve["low"], curve["high"], fc=colour, alpha=0.15)
    ax.set(title=key[0], xlabel="Input SNR, dB", ylabel="SNR gain, dB")
    ax.set_xticks(panel["snr_db"].unique()[:: panel["snr_db"].nunique() // 10 + 1])


def _dots(ax: Axes, panel: pd.DataFrame, methods: list[str], key: Any) -> None:
    places = [methods.index(name) for name in panel["method"]]
    ax.hlines(places, panel["low"], panel["high"])
    ax.plot(panel["value"], places, "o", ms=4)
    ax.set_yticks(range(len(methods)), [_verbatim(name) for name in methods])
    protocol, measure = key
    ax.set(title=protocol, xlabel="SNR gain, dB" if measure == GAIN else measure)
    ax.set_ylim(len(methods) - 0.5, -0.5)


def _verbatim(name: Hashable) -> str:
    """Matplotlib would read what lies between dollar signs as a formula."""
    return str(name).replace("$", r"\$")
