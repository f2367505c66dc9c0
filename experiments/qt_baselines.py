"""Score the methods that need no training on the QT benchmark.

Copy the .json file to ``dfbank/evaluation``, from where every table of that benchmark shows it.
"""

import json

from experiment import Experiment

import dfbank
from dfbank.evaluation.qt_table import BASELINES_FILE, moments

METHODS = ("highpass", "bandpass", "median", "bayes-shrink", "nlm", "emd", "eks")

if __name__ == "__main__":
    experiment = Experiment(__file__, __doc__)
    rows = dfbank.evaluate(METHODS, "qt", experiment.data).rows
    found = {name: moments(each) for name, each in rows.groupby("method", sort=False)}
    rounded = json.loads(json.dumps(found), parse_float=lambda text: round(float(text), 4))
    (experiment.out / BASELINES_FILE).write_text(json.dumps(rounded) + "\n")
