"""The second stage alone, with the paper's plain weight in place of the learned factors."""

import numpy as np
import pytest
import torch

from dfbank.nn.networks import restorer
from dfbank.nn.networks.restorer import BeatRestorer

BEATS = np.arange(200, 60_000, 300)
MARKS = torch.from_numpy(np.isin(np.arange(60_200), BEATS))[None]
NOISE = torch.randn(1, 60_200, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def at_beats(lag, width, sizes=1.0):
    lags = np.arange(60_200) - BEATS[:, None] - lag
    return torch.from_numpy(np.broadcast_to(sizes, len(BEATS)) @ np.exp(-((lags / width) ** 2)))[
        None
    ]


QRS, P_WAVES = at_beats(0, 5), at_beats(-60, 12, 0.1)


def share(x, wave):
    return float((x * wave).sum() / wave.square().sum())


def only(*weights):
    """A stage whose other averages count for nothing: 0 steady, 1 recent, 2 alternans, 3 quiet."""
    stage = BeatRestorer().double().requires_grad_(False)
    stage.head.bias.fill_(15).view(-1, restorer.BINS)[list(weights)] = 0
    return stage


def test_gives_back_what_is_locked_to_the_beats_and_little_noise():
    result = only(0).restore(QRS, P_WAVES + 0.2 * NOISE, MARKS)
    assert share(result - QRS, P_WAVES) == pytest.approx(1, abs=0.15)
    assert (result - QRS - P_WAVES).var() < 0.003 * (0.2 * NOISE).var()


def test_alternans_needs_the_alternating_average():
    swing = at_beats(90, 25, 0.05 * np.resize([1, -1], len(BEATS)))
    kept = [share(only(n).restore(QRS, swing + 0.03 * NOISE, MARKS) - QRS, swing) for n in (0, 2)]
    assert kept == pytest.approx([0, 1], abs=0.1)


def test_alternans_that_the_network_saw_lets_fainter_alternans_back_in():
    swing = at_beats(90, 25, 0.01 * np.resize([1, -1], len(BEATS)))
    stage = only(2)
    stage.head.bias.view(-1, restorer.BINS)[2] = 3
    removed = swing + 0.1 * NOISE
    unseen, seen = (
        share(stage.restore(x, removed, MARKS) - x, swing) for x in (QRS, QRS + 9 * swing)
    )
    assert unseen < 0.4 < 0.7 < seen


def test_beats_that_are_all_alike_get_no_alternans():
    """However few they are: an odd number of them does not cancel by itself."""
    marks = MARKS & (torch.arange(60_200) < BEATS[5])
    result = only(2, 5).restore(QRS, P_WAVES, marks)
    assert (result - QRS)[:, BEATS[1] : BEATS[3]].abs().max() < 1e-3


def test_a_beat_gets_nothing_from_those_of_another_shape():
    is_odd = np.arange(len(BEATS)) % 5 == 0
    kept = at_beats(0, 5, ~is_odd) - at_beats(0, 14, is_odd)
    result = only(0).restore(kept, at_beats(-60, 12, 0.1 * ~is_odd) + 0.02 * NOISE, MARKS) - kept
    assert share(result, at_beats(-60, 12, 0.1 * is_odd)) == pytest.approx(0, abs=0.03)
    assert share(result, at_beats(-60, 12, 0.1 * ~is_odd)) == pytest.approx(1, abs=0.1)


def test_without_beats_nothing_changes():
    assert torch.equal(only(0, 1, 2, 3).restore(QRS, NOISE, torch.zeros_like(MARKS)), QRS)


def test_blocks_of_beats_and_other_signals_change_nothing(monkeypatch, scramble):
    stage, removed = scramble(BeatRestorer().double(), 0.2), P_WAVES + 0.2 * NOISE
    fewer = MARKS & (torch.arange(60_200) < 9000)
    whole = stage.restore(QRS, removed, fewer), stage.restore(QRS, removed, MARKS)
    monkeypatch.setattr(restorer, "BEATS_PER_BLOCK", 17)
    both = stage.restore(QRS.expand(2, -1), removed.expand(2, -1), torch.cat([fewer, MARKS]))
    torch.testing.assert_close(both, torch.cat(whole))


def test_drawing_beats_towards_their_neighbours_keeps_a_passing_change():
    """Format 2 drew them towards the mean over 75 s, which is what took the change away."""
    change = at_beats(45, 15, 0.2 * np.clip(2 - np.abs(BEATS - 30_000) / 3600, 0, 1))
    older = BeatRestorer(follows_changes=False).double().requires_grad_(False)
    older.head.bias.fill_(15).view(-1, restorer.BINS)[4] = -15
    stage = only()
    stage.head.bias.view(-1, restorer.BINS)[4] = -15
    kept = [
        share(x.restore(QRS + change, 0.1 * NOISE, MARKS) - QRS, change) for x in (stage, older)
    ]
    assert kept[0] > 0.95
    assert kept[1] < 0.5
