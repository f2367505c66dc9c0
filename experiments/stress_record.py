"""The README's picture: a real stress record before and after, and its SNR over two minutes."""

from matplotlib.figure import Figure

import dfbank
from dfbank.datasets.physionet import read_record
from dfbank.datasets.stress_records import NOISY_SPANS
from dfbank.evaluation.baselines import highpass
from dfbank.evaluation.experiment import Experiment
from dfbank.evaluation.metrics import snr_db
from dfbank.evaluation.windows import WINDOW
from dfbank.plot import before_after
from dfbank.rates import FS


def main() -> None:
    experiment, span = Experiment(__file__, __doc__), NOISY_SPANS[1]
    truth = highpass(read_record(experiment.data, "mitdb", "119").leads[0])[span]
    noisy = read_record(experiment.data, "nstdb", "119e06").leads[0]
    clean, plain = dfbank.denoise(noisy, FS)[span], highpass(noisy)[span]
    rows = [["highpass", snr_db(truth, plain)], ["enhancer", snr_db(truth, clean)]]
    experiment.table("119e06, minutes 25 to 27", ["Method", "SNR, dB"], rows)

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    axes = figure.subplots(2, sharex=True, sharey=True)
    before_after(noisy[span][:WINDOW], clean[:WINDOW], FS, ax=axes, reference=truth[:WINDOW])
    figure.suptitle("NSTDB 119e06 from minute 25: electrode motion on a real ECG")
    experiment.save(figure)


if __name__ == "__main__":
    main()
