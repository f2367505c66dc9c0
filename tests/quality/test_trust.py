import math

import pytest
import torch

import dfbank
from dfbank.quality.trust import Calibration, Evidence, assess

ECG = torch.sin(torch.arange(7200) / 9.0)[None]
NEVER = torch.full_like(ECG, -12)
NONE = torch.zeros_like(ECG, dtype=torch.bool)


def assessed(beat=NEVER, run=NEVER, beats=NONE, decisive_run=math.inf):
    evidence = Evidence(ECG, ECG, beat, 0.01 + 0 * ECG, NEVER, run, 0 * ECG, beats, NONE)
    return assess(evidence, Calibration(), decisive_run)


@pytest.mark.parametrize(
    ("probability", "width", "is_listed", "unsure"),
    [(0.999, 19, True, []), (0.5, 38, True, []), (0.45, 19, True, [5]), (0.999, 19, False, [5])],
)
def test_a_beat_that_may_not_be_there_or_is_not_listed_is_a_risk(
    probability, width, is_listed, unsure
):
    beat, beats = NEVER.clone(), NONE.clone()
    beat[0, 1950 : 1950 + width], beats[0, 1960] = torch.tensor(probability).logit(), is_listed
    assert (assessed(beat, beats=beats).risk[0] > 0.2).nonzero()[:, 0].tolist() == unsure


def test_a_faint_run_counts_only_beside_a_clear_one():
    run = NEVER.clone()
    run[0, 720:1440] = run[0, 4320:5760] = torch.tensor(0.2).logit()
    run[0, 5040:5400] = 3
    for decisive_run, seconds in ((0.1, [12, 13, 14, 15]), (0.6, [14])):
        is_run = assessed(run=run, decisive_run=decisive_run).is_run
        assert is_run[0, 180::360].nonzero()[:, 0].tolist() == seconds


@pytest.mark.parametrize("numbers", [{"most_risk": -1}, {"most_risk": math.nan}, {"other": 1}])
def test_a_wrong_calibration_is_refused(numbers):
    with pytest.raises(dfbank.DfbankError, match="a calibration holds"):
        dfbank.nn.Enhancer(32, 32, 1, calibration=numbers)
