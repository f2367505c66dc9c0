"""Atrial fibrillation, from the irregularity of the RR intervals and the absence of P waves.

``experiments/fibrillation_fit.py`` makes the weights.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np
import torch
from torch import nn

from dfbank.measurement import windows

WEIGHTS_FILE = "fibrillation.json"
# An interval is compared with each of so many before it, which shows up bigeminy and trigeminy.
LAGS = 3
WIDTH, DILATIONS = 16, (1, 1, 2, 4)
# Intervals outside these seconds are missed or extra beats, or pauses.
SHORTEST_S, LONGEST_S = 0.22, 2.5
# The evidence of P waves is taken over so many beats.
P_BEATS = 15
# In log odds: the most that one beat counts, and what the start or end of an episode must outweigh.
MOST_EVIDENCE, CHANGE_COST = 4.0, 30.0
# A junctional rhythm has no P waves either, so their absence counts no more than this.
MOST_FOR_NO_P = 2.5
FEWEST_INTERVALS = 5
# An episode does not reach across a longer time without a usable interval.
LONGEST_GAP_S = 20.0
# An episode that is shorter than the first needs this share of the time nearby to be readable.
BRIEF_S, NEARBY_S, LEAST_READABLE = 60.0, 30.0, 0.6


def find_fibrillation(
    time_s: np.ndarray, rr_s: np.ndarray, p_evidence: np.ndarray, duration_s: float
) -> np.ndarray:
    """``(episodes, 2)`` starts and ends in seconds.

    Args:
        time_s: each beat's.
        rr_s: the interval before it, or NaN unless both of its beats are conducted from the atria.
        p_evidence: as the function of that name gives it.
    """
    episodes = []
    for beats in stretches(time_s, rr_s):
        odds = log_odds(evidence(rr_s[beats], p_evidence[:, beats]), fitted()[1])
        changes = np.diff(most_likely_states(odds), prepend=False, append=False)
        edges = np.r_[time_s[beats] - rr_s[beats], time_s[beats[-1]]]
        edges[0] = 0 if edges[0] < LONGEST_S else edges[0]
        edges[-1] = duration_s if duration_s - edges[-1] < LONGEST_S else edges[-1]
        episodes += edges[changes].tolist()
    return np.reshape(episodes, (-1, 2))


def credible(episodes: np.ndarray, readable: np.ndarray, duration_s: float) -> np.ndarray:
    """Without the brief episodes amid artefact, whose spikes pass for irregular beats.

    ``readable`` holds the spans in seconds in which the beats can be told.
    """
    near = (episodes + np.array([-NEARBY_S, NEARBY_S])).clip(0, duration_s)
    shares = np.array([windows.shares(readable, each)[0] for each in near])
    return episodes[(shares >= LEAST_READABLE) | (np.diff(episodes)[:, 0] >= BRIEF_S)]


def stretches(time_s: np.ndarray, rr_s: np.ndarray) -> list[np.ndarray]:
    """The indices of the beats with a usable interval, in groups that have no long gap."""
    usable = np.flatnonzero((rr_s > SHORTEST_S) & (rr_s < LONGEST_S))
    groups = np.split(usable, np.flatnonzero(np.diff(time_s[usable]) > LONGEST_GAP_S) + 1)
    return [each for each in groups if len(each) >= FEWEST_INTERVALS]


def evidence(rr_s: np.ndarray, p_evidence: np.ndarray) -> np.ndarray:
    """``(3, beats)``: the log odds by the intervals alone, and the two signs of P waves nearby."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False):
        odds = fitted()[0](interval_features(torch.from_numpy(rr_s)))[0].numpy()
    nearby = np.nan_to_num(windows.mean(windows.around(p_evidence, P_BEATS)))
    return np.vstack([odds, nearby])


def log_odds(signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of fibrillation at each beat, given its ``evidence``."""
    return weights[0] * signs[0] + (weights[1:3] @ signs[1:] + weights[3]).clip(max=MOST_FOR_NO_P)


def interval_features(rr_s: torch.Tensor) -> torch.Tensor:
    """``(..., features, beats)``: a constant, each interval's logarithm, and its changes."""
    logs = rr_s.log().float()
    earlier = (torch.cat([logs[..., :lag], logs[..., :-lag]], -1) for lag in range(1, LAGS + 1))
    changes = [torch.asinh((logs - each) / 0.04) / 2 for each in earlier]
    return torch.stack([torch.ones_like(logs), logs, *changes, *map(torch.abs, changes)], -2)


def interval_network() -> nn.Sequential:
    """Maps those features to each interval's log odds of fibrillation. It sees 16 either side."""
    network, width = nn.Sequential(), 2 + 2 * LAGS
    for dilation in DILATIONS:
        network.append(nn.Conv1d(width, WIDTH, 5, dilation=dilation, padding=2 * dilation))
        network.append(nn.ReLU())
        width = WIDTH
    return network.append(nn.Conv1d(WIDTH, 1, 1))


@cache
def fitted() -> tuple[nn.Sequential, np.ndarray]:
    """The network, and the logistic weights of ``evidence`` with their bias last."""
    stored = json.loads((files(__package__) / WEIGHTS_FILE).read_text())
    with torch.device("meta"):
        network = interval_network()
    state = {
        name: torch.tensor(values, dtype=torch.float32, device="cpu")
        for name, values in stored["network"].items()
    }
    network.load_state_dict(state, assign=True)
    return network, np.array(stored["weights"])


def most_likely_states(odds: np.ndarray) -> np.ndarray:
    """Viterbi's path through two states, given each beat's log odds of the second.

    >>> most_likely_states(np.repeat([-4.0, 4, -4, 4], [20, 3, 20, 20])).nonzero()[0][0].item()
    43
    """
    leads = [0.0]  # by how much the best path to the second state beats that to the first
    for each in odds.clip(-MOST_EVIDENCE, MOST_EVIDENCE).tolist():
        leads.append(min(max(leads[-1], -CHANGE_COST), CHANGE_COST) + each)
    states = [leads[-1] > 0]
    for lead in leads[-2:0:-1]:
        states.append(states[-1] if abs(lead) < CHANGE_COST else lead > 0)
    return np.array(states[::-1])
