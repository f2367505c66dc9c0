"""Look for waves that a method erases: rank real recordings by what it takes from quiet stretches.

Every lead that is not for testing is denoised alone, with no noise added. Ten seconds are quiet if
they have little wander and little muscle noise. What is removed from them at 2 to 25 Hz, where
neither of those lies, may well be ECG. The heart shows in most leads and a bad electrode in few, so
the median lead counts. The worst recordings are drawn beside their diagnoses.
"""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.signal
import wfdb
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import read_leads, record_names
from dfbank.rates import FS, WINDOW
from dfbank.transforms.highpass import remove_wander

DATABASES = ("ludb", "chapman", "ptbxl", "cinc2015", "cinc2017", "mitdb", "vfdb", "qtdb")
WAVE_BAND = scipy.signal.butter(2, (2, 25), "bandpass", fs=FS, output="sos")
MUSCLE_BAND = scipy.signal.butter(4, 65, "highpass", fs=FS, output="sos")  # above mains hum
# Over the RMS of the output.
MOST_WANDER, MOST_MUSCLE = 0.3, 0.04
STRIPS_PER_PAGE = 25


class Stretch(NamedTuple):
    """A recording's worst quiet ten seconds. ``removed`` is over the RMS of the output."""

    removed: float
    database: str
    record: str
    lead: int
    start: int
    before: np.ndarray
    after: np.ndarray
    trusted: float

    @property
    def name(self) -> str:
        return f"{self.database}/{Path(self.record).name}"


def worst_stretch(data: Path, database: str, record: str, model: object) -> Stretch | None:
    leads = read_leads(data, database, record).astype(np.float32)
    if not (count := leads.shape[-1] // WINDOW):
        return None
    result, before = dfbank.enhance(leads, FS, model), remove_wander(leads, FS)  # type: ignore[arg-type]

    def windows(x: np.ndarray) -> np.ndarray:
        return x[:, : count * WINDOW].reshape(len(x), count, WINDOW)

    def size(x: np.ndarray) -> np.ndarray:
        return windows(x).std(-1) / np.maximum(windows(result.clean).std(-1), 1e-9)

    removed = before - result.clean
    muscle, waves = (size(scipy.signal.sosfiltfilt(x, removed)) for x in (MUSCLE_BAND, WAVE_BAND))
    scores = waves * ((size(leads - before) < MOST_WANDER) & (muscle < MOST_MUSCLE))
    middle = np.argsort(scores, 0)[(len(scores) - 1) // 2]
    window = scores[middle, np.arange(count)].argmax()
    lead, window = at = middle[window], window
    traces = windows(before)[at].copy(), windows(result.clean)[at].copy()
    place = database, record, int(lead), int(window) * WINDOW
    return Stretch(float(scores[at]), *place, *traces, windows(result.trusted)[at].mean())


def in_turn(found: list[Stretch]) -> list[Stretch]:
    """Each database's worst, then each one's second worst, and so on.

    Monitors and handhelds filter out both signs of noise, so their artefacts would fill the list.
    """
    ordered, seen = sorted(found, key=lambda each: -each.removed), Counter[str]()
    ranks = []
    for stretch in ordered:
        seen[stretch.database] += 1
        ranks.append(seen[stretch.database])
    return [ordered[index] for index in np.argsort(ranks, kind="stable")]


def diagnosis(data: Path, stretch: Stretch) -> str:
    """What the database itself says of the recording, or of that moment in it."""
    path = data / stretch.database / stretch.record
    if stretch.database == "ptbxl":
        return _ptbxl_statements(data)[int(path.name[:5])]
    header = wfdb.rdheader(str(path))
    if stretch.database in ("mitdb", "vfdb"):
        marks = wfdb.rdann(
            str(path), "atr", sampto=round((stretch.start + WINDOW) * header.fs / FS)
        )
        return "".join([note.strip("(\0") for note in marks.aux_note if note.startswith("(")][-1:])
    text = "; ".join(line for line in header.comments if not re.match(r"<|Age|Sex|[RHS]x", line))
    return re.sub(r"\d{8,}", lambda code: _snomed_names(data).get(code[0], code[0]), text)


@cache
def _ptbxl_statements(data: Path) -> dict[int, str]:
    with (data / "ptbxl" / "ptbxl_database.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {int(x["ecg_id"]): " ".join(re.findall(r"'(.+?)'", x["scp_codes"])) for x in rows}


@cache
def _snomed_names(data: Path) -> dict[str, str]:
    if not (table := data / "chapman" / "ConditionNames_SNOMED-CT.csv").is_file():
        return {}
    with table.open(encoding="utf-8-sig") as file:
        return {code: name for _, name, code in csv.reader(file)}


def pages(stretches: list[Stretch], titles: list[str]) -> Iterator[Figure]:
    for first in range(0, len(stretches), STRIPS_PER_PAGE):
        figure = Figure(figsize=(20, 18), layout="constrained")
        figure.suptitle("Grey: high-passed input. Black: output. Red, below: what was removed.")
        axes = figure.subplots(STRIPS_PER_PAGE // 2 + 1, 2).ravel()
        for ax in axes:
            ax.set_axis_off()
        shown = slice(first, first + STRIPS_PER_PAGE)
        for ax, stretch, title in zip(axes, stretches[shown], titles[shown], strict=False):
            below = stretch.before - stretch.after + stretch.before.min() - stretch.after.std()
            for trace, colour in ((stretch.before, "0.65"), (stretch.after, "k"), (below, "C3")):
                ax.plot(trace, color=colour, lw=0.7)
            ax.set_title(title[:130], loc="left", size=10)
        yield figure


def main() -> None:
    experiment = Experiment(
        __file__, __doc__, method="enhancer", worst="50", databases=",".join(DATABASES)
    )
    data, options = experiment.data, experiment.options
    model = dfbank.load(options.method)
    found = [
        stretch
        for database in options.databases.split(",")
        for part in ("train", "validation")
        for record in record_names(data, database, part)
        if (stretch := worst_stretch(data, database, record, model)) and stretch.removed
    ]
    worst = in_turn(found)[: int(options.worst)]
    rows = [
        [x.name, x.lead, round(x.start / FS), x.removed, float(x.trusted), diagnosis(data, x)]
        for x in worst
    ]
    headings = ["Record", "Lead", "From, s", "Removed, over the RMS", "Trusted", "Diagnosis"]
    experiment.table(f"The worst of {len(found)} recordings with a quiet stretch", headings, rows)
    title = "{} lead {} at {} s: {:.2f} removed, {:.0%} trusted. {}"
    titles = list(itertools.starmap(title.format, rows))
    for number, figure in enumerate(pages(worst, titles), 1):
        figure.savefig(experiment.out / f"erased_waves_{number}.png", dpi=90)


if __name__ == "__main__":
    main()
