"""Random numbers and curves that the noise and the ECG variations share."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.random import Generator

from dfbank.errors import DfbankError

# The lowest and the highest value of something that is drawn at random.
Range = tuple[float, float]


def drift(length: int, rng: Generator, turn: float = 120) -> np.ndarray:
    """A random curve of about unit size that turns every ``turn`` samples."""
    turn = max(round(turn), 1)
    knots = np.arange(-rng.integers(turn), length + turn, turn)
    return np.interp(np.arange(length), knots, rng.standard_normal(len(knots)))


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return low * (high / low) ** rng.random()


def closed(x: np.ndarray) -> np.ndarray:
    """``(..., time)`` less the line through its ends, as an FFT takes it for periodic."""
    ramp = np.linspace(0, 1, x.shape[-1], dtype=x.dtype)
    return x - x[..., :1] - (x[..., -1:] - x[..., :1]) * ramp


def as_range(name: str, value: Any) -> Range:
    """A pair of finite numbers in rising order. One number stands for both."""
    pair = np.broadcast_to(value, 2) if np.size(value) in (1, 2) else np.full(2, math.nan)
    if pair.dtype.kind not in "fiu" or not -math.inf < pair[0] <= pair[1] < math.inf:
        raise DfbankError(f"{name} must be a number, or a lowest and a highest one, not {value}")
    return float(pair[0]), float(pair[1])


def check_probability(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise DfbankError(f"{name} must be from 0 to 1, not {value}")
    return value


def check_arguments(transform: Any) -> None:
    """Check a dataclass's ranges, which but for decibels are positive, and its probabilities."""
    for each in fields(transform):
        value = vars(transform)[each.name]
        if each.type == Range:
            vars(transform)[each.name] = low, _ = as_range(each.name, value)
            if low <= 0 and not each.name.endswith("_db"):
                raise DfbankError(f"{each.name} must be above zero, not {value}")
        elif each.name == "p" or each.name.startswith("p_"):
            check_probability(each.name, value)
