"""How fast a clean half-hour CSV is read and written, beside pandas on the same machine."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import dfbank
from dfbank.data import synthetic_ecg
from dfbank.io.formats import write

FS, SECONDS, REPEATS = 360, 1800, 5


def least_time(work: Callable[[], object]) -> float:
    """In seconds of processor time."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main(folder: Path) -> None:
    lead = np.tile(synthetic_ecg(60, FS)[0], SECONDS // 60)
    lead = lead + 0.02 * np.random.default_rng(0).standard_normal(len(lead))
    columns = {"time [s]": np.arange(len(lead)) / FS, "I [mV]": lead, "II [mV]": -lead / 2}
    frame = pd.DataFrame(columns).round({"time [s]": 6, "I [mV]": 3, "II [mV]": 3})
    source, target = folder / "in.csv", folder / "out.csv"
    frame.to_csv(source, index=False)
    recording = dfbank.read(source)
    changed = replace(
        recording, channels=tuple(c.changed(c.samples / 3) for c in recording.channels)
    )
    cleaned = (frame / [1, 3, 3]).round(6)

    reading = least_time(lambda: pd.read_csv(source))
    writing = least_time(lambda: cleaned.to_csv(target, index=False))
    print(f"{len(frame)} rows, {source.stat().st_size / 1e6:.1f} MB, pandas {pd.__version__}")
    for name, theirs, ours in [
        ("read", reading, least_time(lambda: dfbank.read(source))),
        ("write a copy", writing, least_time(lambda: write(changed, target))),
        ("write anew", writing, least_time(lambda: write(replace(changed, rewrite=None), target))),
    ]:
        print(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s: {theirs / ours:.2f} times its speed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
