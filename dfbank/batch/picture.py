"""The picture that ``dfbank denoise --plot`` saves beside an output."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from dfbank.files import staged
from dfbank.gains import most_changed
from dfbank.io.recording import Recording

SECONDS = 10
MOST_LEADS = 12


def picture_of(output: Path) -> Path:
    return output.with_name(f"{output.name}.png")


def save_picture(noisy: Recording, clean: Recording, leads: Sequence[int], path: Path) -> None:
    """For each lead, the ten seconds from which most was removed."""
    from matplotlib.figure import Figure

    from dfbank.plot import before_after

    shown = leads[:MOST_LEADS]
    figure = Figure(figsize=(11, 4.4 * len(shown)), layout="constrained")
    for index, part in zip(shown, figure.subfigures(len(shown), squeeze=False).flat, strict=True):
        before, after = noisy.channels[index], clean.channels[index]
        span = most_changed(before.data, after.data, round(SECONDS * before.fs))
        before_after(
            before.data[span], after.data[span], before.fs,
            ax=part.subplots(2, sharex=True, sharey=True),
            unit=before.unit or "", start_s=span.start / before.fs,
        )  # fmt: skip
        part.suptitle(f"{noisy.label(index)}, where most was removed", parse_math=False)
    with staged(path.parent) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a lead's name may be in any script
        figure.savefig(scratch / path.name, dpi=100)
