"""The README's picture: a handheld test recording with its own motion artefact, before and after.

It is the strip whose noise, by the field protocol's measure, is at the bank's 75th percentile.
"""

import numpy as np
from experiment import Experiment
from matplotlib.figure import Figure

import dfbank
from dfbank.data.databases.physionet import read_leads, record_names
from dfbank.evaluation.field.residue import strong_residues
from dfbank.evaluation.field.strips import FIELD_FS, STRIP, cut_strips
from dfbank.plot import before_after


def main() -> None:
    experiment, found = Experiment(__file__, __doc__), []
    for name in record_names(experiment.data, "cinc2017", "test"):
        leads = read_leads(experiment.data, "cinc2017", name, FIELD_FS)
        for number, strip in enumerate(cut_strips(leads)):
            for noise in strong_residues(strip[None]):
                found.append((noise.var() / np.var(strip - noise), name, number * STRIP))
    _, name, start = sorted(found)[3 * len(found) // 4]
    noisy = read_leads(experiment.data, "cinc2017", name, FIELD_FS)[0]
    clean, span = dfbank.denoise(noisy, FIELD_FS), slice(start, start + STRIP)

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    axes = figure.subplots(2, sharex=True, sharey=True)
    before_after(noisy[span], clean[span], FIELD_FS, ax=axes, start_s=start / FIELD_FS)
    figure.suptitle(f"PhysioNet/CinC 2017, record {name}: a handheld ECG as it was recorded")
    experiment.save(figure)


if __name__ == "__main__":
    main()
