"""What `dfbank train --recordings` earns: adapt on two wearers, and score on the other two.

The weights derive from test data under the GPL, so they are thrown away.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from experiment import Experiment

from dfbank.evaluation.candidate import Candidate
from dfbank.evaluation.field.gain import field_probes
from dfbank.evaluation.field.material import read_material
from dfbank.evaluation.field.truth import truth
from dfbank.training.config import make_config
from dfbank.training.configured import run

ADAPTED_ON, SCORED_ON = "0[12]_*.hea", ("wearable/03", "wearable/04")
PROBES = ["ectopic_kept_p5", "vf_kept_p10", "vf_in_noise_kept_p10"]


def main() -> None:
    experiment = Experiment(__file__, __doc__, steps="200", precision="float32")
    material = read_material(experiment.data, "test")
    bank = material.noise["wearable"]
    unseen = bank.take([n for n, name in enumerate(bank.sources) if name.startswith(SCORED_ON)])
    material = replace(material, noise={"wearable": unseen})
    config = make_config(
        {
            "init": "enhancer",
            "recordings": sorted(map(str, (experiment.data / "wearable").glob(ADAPTED_ON))),
            "steps": int(experiment.options.steps),
            "precision": experiment.options.precision,
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        methods = {"As shipped": "enhancer", "Adapted": str(run(config, Path(folder)))}
        cleaners = {label: Candidate(method).clean for label, method in methods.items()}
    rows = []
    for label, clean in cleaners.items():
        _, gain = next(field_probes(clean, material))
        kept = truth(clean, material, PROBES)
        rows.append([label, gain.figure, *(kept[name] for name in PROBES)])
    experiment.table("The noise of wearable people 03 and 04", ["", "Gain, dB", *PROBES], rows)


if __name__ == "__main__":
    main()
