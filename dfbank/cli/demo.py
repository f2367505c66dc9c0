"""``dfbank demo``."""

from pathlib import Path
from typing import Annotated

import typer

from dfbank.errors import DfbankError

SECONDS = 10
LEVEL_DB = 0


def demo(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="PICTURE", help="Where to save the picture.")
    ] = Path("dfbank-demo.png"),
    samples: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also write synthetic recordings to try things on."),
    ] = None,
) -> None:
    """Denoise a synthetic ECG, and draw it before and after.

    Example: dfbank demo --samples samples
    """
    if out.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise DfbankError(f"cannot draw into {out}: end the name in .png, .svg, .pdf or .jpg")

    from matplotlib.figure import Figure

    from dfbank.api.denoise import denoise
    from dfbank.data.synthetic import synthetic_ecg, synthetic_noise
    from dfbank.files import staged
    from dfbank.functional import add_noise
    from dfbank.metrics import snr
    from dfbank.plot import before_after
    from dfbank.rates import FS

    ecg, _ = synthetic_ecg(SECONDS, FS)
    noisy = add_noise(ecg, synthetic_noise(SECONDS, FS), LEVEL_DB)
    clean = denoise(noisy, FS)
    print(f"SNR before: {snr(noisy, ecg):z.1f} dB")
    print(f"SNR after:  {snr(clean, ecg):z.1f} dB")

    figure = Figure(figsize=(11, 5), layout="constrained")
    before_after(noisy, clean, FS, ax=figure.subplots(2, sharex=True, sharey=True), reference=ecg)
    with staged(out.parent) as scratch:
        figure.savefig(scratch / out.name, dpi=120)
    print(f"Saved {out}")
    if samples:
        _write_samples(samples)


def _write_samples(folder: Path) -> None:
    from dfbank.data.samples import sample_recordings
    from dfbank.io.formats import write

    for recording in sample_recordings():
        if (path := folder / f"{recording.name}.csv").exists():
            print(f"Left {path} as it is")
        else:
            write(recording, path, "csv")
            print(f"Saved {path}")
