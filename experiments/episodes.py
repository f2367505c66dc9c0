"""Draw the ST trend of one episode, and measure what is kept of other shapes and lengths."""

import numpy as np
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import resample
from dfbank.data.variations import Episode, Strip
from dfbank.data.variations.episodes import CHANGES
from dfbank.evaluation.field import episodes
from dfbank.evaluation.field.strips import FIELD_FS, Strips
from dfbank.evaluation.metrics import share_kept
from dfbank.evaluation.protocols import Bench
from dfbank.rates import FS
from dfbank.transforms.highpass import remove_wander

DURATIONS_S = (10, 30, 120)


def draw(method: str, strips: Strips, noise: np.ndarray) -> Figure:
    """The lead that keeps the median share of the protocol's depression."""
    dips = episodes.depressions(strips)
    noisy = strips.samples + noise
    without, outputs = (dfbank.denoise(x, FIELD_FS, method) for x in (noisy, noisy + dips))
    row = np.argsort(share_kept(dips, outputs - without))[len(dips) // 2]
    beats = strips.beats[row]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.axvspan(60, 180, color="0.93", label="Noise at 0 dB")
    for label, x, colour in (
        ("From the noisy input", noisy + dips, "C1"),
        ("True", strips.samples + dips, "k"),
        ("After denoising", outputs, "C0"),
    ):
        trend = episodes.moving_mean(episodes.st_levels(x[row], beats))
        ax.plot(episodes.moving_mean(beats / FIELD_FS), trend, colour, label=label)
    ax.set(xlabel="Seconds", ylabel="ST level over 16 beats, mV", title=strips.sources[row])
    ax.legend()
    return figure


def changes(strips: Strips, name: str, duration_s: float) -> np.ndarray:
    """A change of one kind in the middle of each strip, as training draws them."""
    found = []
    for number, (lead, beats) in enumerate(zip(strips.samples, strips.beats, strict=True)):
        before = resample(lead[None], FIELD_FS, FS)
        strip = Strip(before.copy(), np.round(beats * FS / FIELD_FS).astype(int))
        start, stop = ((episodes.MIDDLE_S + side * duration_s / 2) * FS for side in (-1, 1))
        Episode(changes=[name]).apply_between(strip, start, stop, np.random.default_rng(number))
        found.append(resample(strip.samples - before, FS, FIELD_FS)[0])
    return remove_wander(np.array(found), FIELD_FS)


def main() -> None:
    experiment = Experiment(__file__, __doc__, method="enhancer", part="test")
    method, bench = experiment.options.method, Bench(experiment.data, experiment.options.part)
    strips = bench.holter_strips
    noise = episodes.episode_noise(strips, bench.material, 0)
    noisy, rows = strips.samples + noise, []
    without = dfbank.denoise(noisy.astype("float32"), FIELD_FS, method)
    for name in CHANGES:
        row = [name]
        for duration_s in DURATIONS_S:
            added = changes(strips, name, duration_s)
            output = dfbank.denoise((noisy + added).astype("float32"), FIELD_FS, method)
            kept = share_kept(added, output - without)
            row.append(f"{np.median(kept):.2f} ({kept.min():.2f} to {kept.max():.2f})")
        rows.append(row)
    headings = ["Change", *(f"{each} s" for each in DURATIONS_S)]
    experiment.table("The share kept at 0 dB: median and range over people", headings, rows)
    experiment.save(draw(method, strips, noise))


if __name__ == "__main__":
    main()
