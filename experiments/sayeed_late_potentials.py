"""Sayeed et al., Table 1: late potentials from 64 beats at -16 dB, and the beats that 200 equal."""

import numpy as np
import scipy.signal
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank

FS = 1000
TIME = np.arange(320) / FS
R_PEAK_S = 0.1
LATE = (TIME >= 0.14) & (TIME < 0.2)
SILENT = TIME >= 0.22
LEVEL_DB = -16
RUNS = 200
# Wide noise puts the ideal filter near the paper's; narrow noise shows how much that matters.
WIDE_HZ = (40.0, 450.0)
NARROW_HZ = (40.0, 150.0)
COUNTS = (8, 12, 16, 32, 48, 64, 100, 200)
# The paper's SNR, variance, bias and MSE.
METHODS = {
    "mean": (2.15, 0.1095, 0.1711, 0.1083),
    "tf-wiener-original": (8.65, 0.0165, 0.0802, 0.0243),
    "tf-wiener": (9.97, 0.0065, 0.0694, 0.0182),
    "tf-wiener-varying": (10.01, 0.0094, 0.0688, 0.0184),
    "tf-wiener-direct": (None,) * 4,
    "tf-wiener-ideal": (11.30, 0.0024, 0.0593, 0.0133),
}


def true_beat() -> np.ndarray:
    """A QRS, then small bumps from 140 to 200 ms with the power that the paper's table implies."""
    waves = ((0.075, 0.006, -3.0), (R_PEAK_S, 0.008, 20.0), (0.12, 0.005, -5.0))
    qrs = sum(size * np.exp(-0.5 * ((TIME - at) / width) ** 2) for at, width, size in waves)
    late = np.zeros(len(TIME))
    bumps = scipy.signal.chirp(TIME[LATE] - 0.14, 60, 0.06, 100, phi=-90)
    late[LATE] = bumps * scipy.signal.windows.tukey(LATE.sum(), 0.5)
    return qrs + late * np.sqrt(0.1083 * 10**0.215 / np.mean(late[LATE] ** 2))


def noisy_beats(beat: np.ndarray, count: int, band_hz: tuple[float, float]) -> np.ndarray:
    """Gaussian noise coloured by a band-pass, at the given SNR over the late potentials."""
    white = np.random.default_rng(1).standard_normal((RUNS, count, len(beat) + 100))
    sections = scipy.signal.butter(1, band_hz, "bandpass", fs=FS, output="sos")
    noise = scipy.signal.sosfilt(sections, white)[..., 100:]
    power = np.mean(beat[LATE] ** 2) * 10 ** (-LEVEL_DB / 10)
    return (beat + noise * np.sqrt(power / noise.var())).astype(np.float32)


def estimate(epochs: np.ndarray, method: str, beat: np.ndarray) -> np.ndarray:
    known = {"truth": beat} if method == "tf-wiener-ideal" else {}
    return dfbank.signal_average(epochs, FS, method, epochs=True, before_s=R_PEAK_S, **known)  # type: ignore[arg-type]


def measures(estimates: np.ndarray, beat: np.ndarray) -> tuple[float, ...]:
    """SNR, bias and MSE over the late potentials, and the variance where there is no signal."""
    errors = (estimates - beat)[:, LATE]
    snr = 10 * np.log10(np.mean(beat[LATE] ** 2) / np.mean(errors**2, -1))
    bias = np.abs(errors.mean(0)).mean()
    return snr.mean(), estimates[:, SILENT].var(0).mean(), bias, np.mean(errors**2)


def main() -> None:
    experiment, beat = Experiment(__file__, __doc__), true_beat()
    epochs = noisy_beats(beat, max(COUNTS), WIDE_HZ)
    results = {m: {n: estimate(epochs[:, :n], m, beat) for n in COUNTS} for m in METHODS}
    curves = {m: [measures(results[m][n], beat)[0] for n in COUNTS] for m in METHODS}
    goal = curves["mean"][-1]
    narrow, rows = noisy_beats(beat, 64, NARROW_HZ), []
    for method, paper in METHODS.items():
        pairs = zip(paper, measures(results[method][64], beat), (2, 4, 4, 4), strict=True)
        cells = [f"{f'{p:.{d}f}' if p else '-'} / {ours:.{d}f}" for p, ours, d in pairs]
        in_narrow = measures(estimate(narrow, method, beat), beat)[0]
        needed = np.exp(np.interp(goal, curves[method], np.log(COUNTS)))
        rows.append([method, *cells, round(needed), in_narrow])
    headings = [
        "Method",
        "SNR, dB",
        "Variance",
        "Bias",
        "MSE",
        "Beats to match a mean of 200",
        "SNR in narrow noise",
    ]
    experiment.table("Table 1 (paper / ours)", headings, rows)

    figure = Figure(figsize=(11, 5.5), layout="constrained")
    traces, growth = figure.subplots(1, 2)
    for place, method in enumerate(METHODS):
        (line,) = growth.semilogx(COUNTS, curves[method], "o-", label=method)
        traces.plot(1000 * TIME, beat - 2.2 * place, "0.75", lw=2)
        traces.plot(
            1000 * TIME, results[method][64][0] - 2.2 * place, color=line.get_color(), lw=0.9
        )
    traces.set(xlim=(132, 300), ylim=(-12.5, 1.5), yticks=[], xlabel="ms")
    traces.set_title("One run of 64 beats, over the truth")
    growth.axhline(goal, color="0.5", ls=":")
    growth.set(xlabel="Beats", ylabel="SNR over the late potentials, dB")
    growth.set_xticks(COUNTS, [str(count) for count in COUNTS])
    growth.minorticks_off()
    growth.legend()
    experiment.save(figure)


if __name__ == "__main__":
    main()
