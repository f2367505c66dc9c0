"""Thresholds and the Wiener gain. Equation numbers are those of Pham et al."""

from typing import Literal, get_args

from torch import Tensor

from dfbank.denoisers.base import TINY_POWER
from dfbank.denoisers.papers.tunable import step
from dfbank.errors import DfbankError
from dfbank.transforms.sliding import sliding_median

Rule = Literal["hard", "soft", "hybrid"]

GAUSSIAN_MEDIAN = 0.6745
# The hard threshold's surrogate gradient spreads over this share of the threshold.
SOFTNESS = 0.2


def noise_level(details: Tensor, half: int, every: int, factor: Tensor | float = 1.0) -> Tensor:
    """The noise's standard deviation at each coefficient: equation 4 over a sliding window."""
    return sliding_median(details.abs(), half, every, factor / GAUSSIAN_MEDIAN)


def shrink(details: Tensor, threshold: Tensor, rule: Rule) -> Tensor:
    """Zero the coefficients up to the threshold. Hybrid is the non-negative garrote.

    >>> import torch
    >>> details, threshold = torch.tensor([0.5, -2.0]), torch.tensor(1.0)
    >>> [shrink(details, threshold, rule).tolist() for rule in ("hard", "soft", "hybrid")]
    [[0.0, -2.0], [0.0, -1.0], [0.0, -1.5]]
    """
    excess = details.abs() - threshold
    if check_rule(rule) == "hard":
        if not excess.requires_grad:
            return excess.gt_(0).mul_(details)
        return details * step(excess / (SOFTNESS * threshold + TINY_POWER**0.5))
    if rule == "soft":
        return details.sign() * excess.relu()
    return details * (1 - threshold.square() / details.square().clamp(min=TINY_POWER)).relu()


def wiener_gain(signal_power: Tensor, noise_power: Tensor) -> Tensor:
    """The Wiener gain, equation 6. With neither signal nor noise, it is 1."""
    return 1 - noise_power / (signal_power + noise_power).clamp_(min=TINY_POWER)


def check_rule(rule: Rule) -> Rule:
    if rule not in get_args(Rule):
        raise DfbankError(f"unknown threshold {rule!r}: choose from {', '.join(get_args(Rule))}")
    return rule


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, with a gradient at zero."""
    return spectrum.real.square() + spectrum.imag.square()
