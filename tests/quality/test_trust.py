import pytest
import torch

from dfbank.quality.trust import CALIBRATION, judge

HEART = torch.sin(torch.arange(7200) / 9.0)[None]
NEVER = torch.full_like(HEART, -12)


def flags(beat=NEVER, run=NEVER, **numbers):
    calibration = CALIBRATION._replace(**numbers)
    found = judge(HEART, beat, 0.01 + 0 * HEART, NEVER, run, 0 * HEART, calibration)
    return {name: each[0, 180::360].nonzero()[:, 0].tolist() for name, each in found.items()}


@pytest.mark.parametrize(
    ("probability", "width", "unsure"), [(0.999, 19, []), (0.5, 38, []), (0.45, 19, [5])]
)
def test_a_beat_that_may_not_be_there_is_doubted_and_a_wide_one_is_not(probability, width, unsure):
    beat = NEVER.clone()
    beat[0, 1950 : 1950 + width] = torch.tensor(probability).logit()
    assert flags(beat, most_risk=0.2)["unsure"] == unsure


def test_a_faint_run_counts_only_beside_a_clear_one():
    run = NEVER.clone()
    run[0, 720:1440] = run[0, 4320:5760] = torch.tensor(0.2).logit()
    run[0, 5040:5400] = 3
    assert flags(run=run, edge_probability=0.1)["ventricular_run"] == [12, 13, 14, 15]
    assert flags(run=run)["ventricular_run"] == [14]
